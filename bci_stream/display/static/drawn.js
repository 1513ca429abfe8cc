// Tells the service when each phase of a trial reached the screen, so that the recording has it.

const LATE_FRAME_MS = 50; // two missed frames of a usual monitor

export class DrawingReporter {
  #waiting = null;
  #lastFrame = null;
  #lateFrames = 0;
  #wasHidden = false;

  constructor(session, link) {
    Object.assign(this, { session, link });
    document.addEventListener("visibilitychange", () => {
      this.#lastFrame = null;
      if (document.hidden && session.inTrial) this.#wasHidden = true;
      if (document.hidden && this.#waiting) this.#send();
    });
  }

  heard({ run, trial, phase, target }) {
    if (this.#waiting) this.#send(); // it was over before any frame showed it
    if (target === null || !["cue", "feedback", "result"].includes(phase)) return;
    this.#waiting = { drawing: { run, trial, phase }, heardAt: performance.now() };
    if (document.hidden) this.#send(); // a hidden tab gets no frames
  }

  /** Call it at the end of each animation frame. A sign may have stood in the task's place. */
  frameDrawn(showsTask) {
    const now = performance.now();
    if (this.#lastFrame !== null && now - this.#lastFrame > LATE_FRAME_MS) this.#lateFrames++;
    this.#lastFrame = this.session.inTrial ? now : null;
    if (!this.#waiting || !showsTask) return;
    this.#send({ delay_ms: now - this.#waiting.heardAt, unix_time_s: Date.now() / 1000 });
  }

  #send(times = {}) {
    const hidden = this.#wasHidden || document.hidden;
    const drawing = { ...this.#waiting.drawing, ...times, late_frames: this.#lateFrames, hidden };
    this.link.request({ request: "drawn", drawing });
    this.#waiting = null;
    this.#lateFrames = 0;
    this.#wasHidden = false;
  }
}
