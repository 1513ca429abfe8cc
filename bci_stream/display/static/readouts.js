// The console's words and numbers: problems, score, normalizer and timing.

import { percent } from "./scene.js";
import { $, Surface, clamp, colour, sameItems, setClass, setText } from "./surface.js";

// For each state of the signal: how loud, its name, and what to say if the service says nothing.
const STATES = {
  connecting: ["wait", "Connecting", "Waiting for the service. Its first start after installing takes about 15 s."],
  offline: ["alarm", "Not connected", "The web server does not answer. This page reconnects as soon as it does."],
  silent: ["alarm", "No service", "Nothing is coming from the service. Check its terminal, or start bci-stream run."],
  waiting: ["warn", "Waiting for EEG", "Start the amplifier’s LSL stream."],
  stalled: ["alarm", "Signal lost", "No samples are arriving, so the cursor is held. Check the amplifier."],
  ended: ["wait", "Ended", "The session is over. This page joins the next one by itself."],
  warming_up: ["wait", "Warming up", "The cursor moves once there has been enough good signal."],
  invalid: ["alarm", "Signal invalid", "The cursor is held until the signal is good again."],
  good: ["", "Signal good", ""],
};
const HINTS = { idle: "Press Start to begin a run.", paused: "The run is paused." };
const MODES = { warming_up: "Warming up", rolling: "Adapting", per_target: "Adapting by target", fixed: "Fixed" };
const OUTCOMES = { hit: "Hit", miss: "Miss", timeout: "Time-out", void: "Void", shown: "Shown" };
const METER_RANGE_SD = 3;

const orUnknown = (value, format, unknown = "unknown") => (value == null ? unknown : format(value));
const figures = (value) => (value === 0 ? "0" : value.toPrecision(3).replace("-", "−"));
const milliseconds = (ms) => (ms >= 1000 ? `${(ms / 1000).toFixed(1)} s` : `${ms.toFixed(ms < 10 ? 1 : 0)} ms`);
const show = (texts) => Object.entries(texts).forEach(([id, text]) => setText($(id), `${text}`));

/** Hum holds no command, so the service reports no problem. */
function humAdvice({ channels }) {
  const humming = channels.filter(({ quality }) => quality === "mains").length;
  return humming > channels.length / 2 ? ["Mains hum at most electrodes. Check ground and reference, or set input.notch_hz."] : [];
}

export class Readouts {
  #lines = [];
  #shown = [];
  #velocity = null;

  constructor(session, repaint) {
    this.session = session;
    this.meters = new Surface($("velocity"), () => {
      this.#velocity = null;
      repaint();
    });
  }

  draw(failure) {
    const { status, signal, score, phase, target, outcome, reachable } = this.session;
    const now = [status, signal, score, phase, target, outcome, reachable, failure];
    if (sameItems(now, this.#shown)) return;
    this.#shown = now;
    this.#drawBanner(signal, failure);
    if (!status) return;
    this.#drawScore();
    this.#drawNormalizer(status.normalizer);
    this.#drawTiming(reachable ? status : { stream: status.stream });
  }

  #drawBanner(signal, failure) {
    const { status, phase, reachable } = this.session;
    const [level, name, advice] = STATES[signal];
    const problems = reachable && signal !== "silent" ? status.problems : [];
    const lines = [...(failure ? [failure] : []), ...problems, ...(signal === "good" ? humAdvice(status) : [])];
    const troubled = lines.length > 0;
    const hint = signal === "good" && !failure ? !status.study && HINTS[phase] : advice;
    if (hint && !problems.length) lines.push(hint);
    const title = troubled && signal === "good" ? "Attention" : name;
    setClass($("banner"), troubled && level !== "alarm" ? "warn" : level);
    setText($("state"), title);
    document.title = `${title === "Signal good" ? "Console" : title} · bci-stream`;
    document.body.classList.toggle("stale", !["good", "invalid", "warming_up"].includes(signal));
    if (sameItems(lines, this.#lines)) return;
    this.#lines = lines;
    const items = lines.map((textContent) => Object.assign(document.createElement("li"), { textContent }));
    $("problems").replaceChildren(...items);
  }

  #drawScore() {
    const { status, score, run, phase, target, outcome } = this.session;
    const { kind, trials } = status.task;
    const scored = status.task.show_cursor && kind !== "pursuit";
    const measure = taskMeasure(score);
    $("task-measure").hidden = !measure;
    const ended = phase === "idle" && score.trials > 0;
    const stage = (phase === "result" && OUTCOMES[outcome]) || phase[0].toUpperCase() + phase.slice(1);
    const ofAll = trials === null ? "" : ` of ${trials}`;
    const counted = (value) => (scored ? value : "–");
    // The service also numbers void trials, which would make the last one "31 of 30".
    const trial = score.trials + (target !== null && (phase === "cue" || phase === "feedback") ? 1 : 0);
    const name = status.study ? "" : `run ${run}`; // each of a study's runs is the first of its recording
    let progress = run > 0 && trial > 0 ? `${name && `${name}, `}trial ${trial}${ofAll}` : "";
    if (ended) progress = `${name} ended`;
    show({
      phase: target === null ? stage : `${stage} · ${target}`,
      progress: progress ? `${kind} · ${progress}` : kind,
      accuracy: scored ? orUnknown(score.accuracy, percent, "–") : score.trials,
      chance: scored ? describeTrials(score, trials) : kind === "pursuit" ? "trials tracked" : "cues shown",
      "task-measure": measure,
      hits: counted(score.hits),
      misses: counted(score.misses),
      timeouts: counted(score.timeouts),
      void: score.void,
      "time-to-target": orUnknown(score.time_to_target_s, (seconds) => `${seconds.toFixed(1)} s`, "–"),
      "bit-rate": orUnknown(score.bits_per_minute, (bits) => `${bits.toFixed(1)} bits/min`, "–"),
    });
  }

  #drawNormalizer({ mode, frozen, offset, gain }) {
    setClass($("normalizer"), frozen ? "attention" : "");
    show({
      normalizer: frozen ? "Frozen" : (MODES[mode] ?? mode),
      "offset-x": figures(offset[0]),
      "offset-y": figures(offset[1]),
      "gain-x": figures(gain[0]),
      "gain-y": figures(gain[1]),
    });
  }

  #drawTiming({ stream, measured_rate_hz: measured, declared_rate_hz: declared, data_age_s: age, ...status }) {
    const nominal = orUnknown(declared, (hz) => ` (declared ${+hz.toFixed(2)})`, "");
    show({
      stream: stream ?? "none",
      rate: orUnknown(measured, (hz) => `${hz.toFixed(1)} Hz`) + nominal,
      age: orUnknown(age, (seconds) => milliseconds(1000 * seconds)),
      latency: orUnknown(status.latency, (ms) => `${milliseconds(ms.median_ms)} (p99 ${milliseconds(ms.p99_ms)})`),
      late: status.late_frames ?? "unknown",
    });
    // When the service has gone, the path is still where to look, but nothing says that it is being written.
    const { recording, connection } = this.session.status;
    const writing = this.session.reachable && connection !== "ended";
    setText($("recording"), recording ?? "Not recording");
    setClass($("recording-state"), recording === null ? "off" : writing ? "on" : "");
    $("recording").title = recording ?? "";
  }

  drawVelocity() {
    const { meters, session } = this;
    const velocity = session.signal === "good" ? session.velocity : [0, 0];
    if (this.#velocity && sameItems(velocity, this.#velocity)) return;
    this.#velocity = velocity;
    const middle = Math.round(meters.width / 2);
    meters.clear();
    velocity.forEach((value, axis) => {
      const y = Math.round(((axis + 0.5) * meters.height) / 2);
      meters.box(0, y - 3, meters.width, 6, colour.line);
      meters.box(middle, y - 3, clamp(value / METER_RANGE_SD, -1, 1) * middle, 6, colour.sky);
      meters.box(middle, y - 5, 1, 10, colour.muted);
    });
  }
}

function taskMeasure({ false_activations_per_minute: rate, tracking_error: error, ...score }) {
  if (rate != null) return `False activations ${rate.toFixed(1)} a minute`;
  if (error == null) return "";
  return `Error ${error.toFixed(2)} (shuffled ${score.shuffled_error.toFixed(2)}) · r ${score.correlation.toFixed(2)}`;
}

function describeTrials(score, planned) {
  if (planned === null && score.trials === 0) return "no trials";
  const chance = orUnknown(score.chance, (share) => ` · chance ${+(100 * share).toFixed(1)}%`, "");
  return `${score.hits} of ${score.trials} hit${chance}${score.held ? ` · ${score.held} mostly held` : ""}`;
}
