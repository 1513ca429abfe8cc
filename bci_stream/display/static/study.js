// The study's panel: the plan's steps with their results, what to do next, and the operator's notes.

import { clock } from "./signs.js";
import { $, setClass, setText } from "./surface.js";

const STATES = { waiting: "to do", running: "under way", done: "done", skipped: "skipped" };

function element(tag, className, textContent = "") {
  return Object.assign(document.createElement(tag), { className, textContent, dir: "auto" });
}

export class StudyPanel {
  #listed = "";
  #study = null;

  constructor(session, controls) {
    Object.assign(this, { session, controls });
    $("skip-step").onclick = () => this.#order({ action: "skip", step: this.#study.step }, "skip the step");
    $("new-session").onclick = () => this.#order({ action: "new_session" }, "begin a new session");
    const confirmation = $("confirm-finish");
    const finish = () => this.#order({ action: "finish" }, "finish the session");
    $("finish-session").onclick = () => {
      confirmation.returnValue = "";
      return this.#study.step === null ? finish() : confirmation.showModal();
    };
    confirmation.onclose = () => confirmation.returnValue === "finish" && finish();
    $("note").onsubmit = async (event) => {
      event.preventDefault();
      const input = $("note-text");
      const label = input.value;
      const added = label.trim() && (await this.#order({ action: "note", label }, "add the note"));
      if (added && input.value === label) input.value = "";
    };
  }

  #order(fields, action) {
    return this.controls.send({ request: "study", ...fields }, action);
  }

  draw() {
    const { status, phase, reachable } = this.session;
    if (!status) return;
    const study = (this.#study = status.study);
    $("study").hidden = !study;
    document.body.classList.toggle("in-study", Boolean(study));
    if (!study) return;
    const live = reachable && status.connection !== "ended";
    const free = live && (phase === "idle" || phase === "paused");
    setText($("study-subject"), study.subject);
    setText($("study-session"), `session ${study.session}`);
    setText($("study-next"), study.message || advice(study, phase, live));
    setClass($("study-next"), study.message || study.interrupted ? "attention" : "");
    $("new-session").hidden = !study.interrupted;
    const enabled = { "skip-step": free && study.step !== null, "new-session": free, "finish-session": free };
    for (const [id, on] of Object.entries({ ...enabled, "add-note": live })) $(id).toggleAttribute("disabled", !on);

    const listed = JSON.stringify([study.steps, study.step, study.notes, free]);
    if (listed === this.#listed) return;
    this.#listed = listed;
    $("steps").replaceChildren(...study.steps.map((step, index) => this.#row(step, index + 1, free)));
    $("notes").replaceChildren(...study.notes.map((note) => element("li", "", note)));
    $("notes").scrollTop = $("notes").scrollHeight;
    $("steps").querySelector("[aria-current]")?.scrollIntoView({ block: "nearest" });
  }

  #row({ name, state, description, result }, place, free) {
    const row = element("li", state);
    row.dir = "ltr";
    row.title = STATES[state];
    if (place === this.#study.step) row.setAttribute("aria-current", "step");
    row.append(element("strong", "", name));
    if (state === "done" || state === "skipped") {
      const repeat = Object.assign(element("button", "", "Repeat"), { type: "button", disabled: !free });
      repeat.setAttribute("aria-label", `Repeat ${name}`);
      repeat.onclick = () => this.#order({ action: "repeat", step: place }, "repeat the step");
      row.append(repeat);
    }
    row.append(element("span", result ? "result" : "", result || (state === "skipped" ? "skipped" : description)));
    return row;
  }
}

/** What the main button does now. */
export function startLabel(study) {
  if (study.interrupted) return "Resume";
  const step = study.steps[study.step - 1];
  return step?.kind === "check" || (step?.kind === "break" && step.state === "running") ? "Continue" : "Start";
}

function advice(study, phase, live) {
  const step = study.steps[study.step - 1];
  if (!live) return step ? "To go on with this session, give the same command again." : "The session is finished.";
  if (!step) return "All steps are done. Finish the session, or repeat a step.";
  if (study.interrupted) return `This session was interrupted. Resume it at “${step.name}”, or begin a new one.`;
  if (step.kind === "check") return "Mend the electrodes that are not good, and then press Continue.";
  if (step.state !== "running") return `Next is “${step.name}”. Press Start when the subject is ready.`;
  if (phase === "paused") return `“${step.name}” is paused.`;
  if (step.kind === "calibrate") return "Calibrating. The subject can relax.";
  return study.remaining_s === null ? `“${step.name}” is running.` : `${step.name}: ${clock(study.remaining_s)} left.`;
}
