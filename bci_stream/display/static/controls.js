// The operator's buttons. They show the state that the service reports, never the one that was asked for.

import { startLabel } from "./study.js";
import { $, setText } from "./surface.js";

const CONFIRMATION_MS = 5000;
const FAILURE_MS = 12000;

export class Controls {
  #answer = { until: 0 };

  constructor(session, link, repaint) {
    Object.assign(this, { session, link, repaint });
    $("start").onclick = () => {
      const step = session.status.study?.step;
      this.send(step ? { request: "study", action: "start", step } : { request: "start" }, "start");
    };
    $("pause").onclick = () => this.send({ request: "pause" }, "pause");
    $("stop").onclick = () => this.send({ request: "stop" }, "stop");
    $("freeze").onclick = () => {
      const request = session.status.normalizer.frozen ? "unfreeze" : "freeze";
      this.send({ request }, `${request} adaptation`);
    };
    $("marker").onsubmit = async (event) => {
      event.preventDefault();
      const input = $("marker-label");
      const typed = input.value;
      const label = typed.trim() || "marker";
      const added = await this.send({ request: "marker", label }, "add the marker", `Marker “${label}” added`);
      if (added && input.value === typed) input.value = "";
    };
  }

  async send(request, action, confirmation = "") {
    const { ok, error, sample } = await this.link.request(request);
    const text = ok ? confirmation && `${confirmation} at sample ${sample}` : `Could not ${action}. ${error}`;
    this.#answer = { ok, text, until: performance.now() + (ok ? CONFIRMATION_MS : FAILURE_MS) };
    this.repaint();
    return ok;
  }

  /** Why the last request was refused, for as long as that is news. */
  get failure() {
    const { ok, text, until } = this.#answer;
    return !ok && performance.now() < until ? text : null;
  }

  draw() {
    const { reachable, phase, status } = this.session;
    const live = reachable && status.connection !== "ended";
    const running = phase !== "idle" && phase !== "paused";
    const enabled = { start: !running, pause: running, stop: phase !== "idle", freeze: true, "add-marker": true };
    const study = status?.study;
    if (study) {
      const step = study.steps[study.step - 1];
      enabled.start &&= Boolean(step) && !(step.kind === "calibrate" && step.state === "running");
      enabled.freeze = phase !== "idle";
    }
    for (const [id, wanted] of Object.entries(enabled)) $(id).toggleAttribute("disabled", !(live && wanted));
    setText($("start"), phase === "paused" ? "Resume" : study ? startLabel(study) : "Start");
    const frozen = status?.normalizer.frozen ?? false;
    setText($("freeze"), frozen ? "Unfreeze adaptation" : "Freeze adaptation");
    $("freeze").classList.toggle("frozen", frozen);
    const { ok, text, until } = this.#answer;
    setText($("reply"), ok && performance.now() < until ? text : "");
  }
}
