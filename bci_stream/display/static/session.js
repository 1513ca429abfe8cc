// What is known of the session now, from the cursor, trial and status topics.

const STATUS_LIFETIME_MS = 1800;
const FIRST_CONTACT_MS = 5000;
const SLOWEST_START_MS = 25000;
const CURSOR_LIFETIME_MS = 700;

export class Session {
  online = false;

  constructor() {
    this.#reset(null);
  }

  #reset(id) {
    Object.assign(this, { id, status: null, score: null, run: 0, trial: 0, phase: "idle", target: null });
    Object.assign(this, { outcome: null, position: [0, 0], velocity: [0, 0], valid: false, everValid: false });
    this.pursued = null;
    this.statusAt = this.validAt = -Infinity;
    this.cursorAt = null;
    /** The usual pause between commands. An amplifier that sends large chunks makes it longer than a frame. */
    this.cursorGapMs = 40;
  }

  accept(topic, message) {
    if (topic !== "cursor" && topic !== "trial" && topic !== "status") return;
    if (message.session !== this.id) this.#reset(message.session);
    const now = performance.now();
    if (topic === "cursor") {
      if (message.phase !== this.phase) this.outcome = null;
      const gap = now - (this.cursorAt ?? now);
      if (gap > 5) this.cursorGapMs += 0.2 * (Math.min(gap, 4 * this.cursorGapMs) - this.cursorGapMs);
      this.cursorAt = now;
      this.velocity = message.velocity;
      this.pursued = message.target_position ?? null;
    } else {
      ({ run: this.run, trial: this.trial, outcome: this.outcome, score: this.score } = message);
    }
    if (topic === "status") {
      this.status = message;
      this.statusAt = now;
    }
    // A status has a position for late joiners. While commands come, theirs is the one to follow.
    const commanded = this.cursorAt !== null && now - this.cursorAt < CURSOR_LIFETIME_MS;
    if (topic === "cursor" || (topic === "status" && !commanded)) this.position = message.position;
    if (topic !== "trial") {
      this.valid = message.valid;
      if (this.valid) this.validAt = now;
      this.everValid ||= this.valid;
    }
    ({ phase: this.phase, target: this.target } = message);
  }

  get inTrial() {
    return this.target !== null && (this.phase === "cue" || this.phase === "feedback");
  }

  /** Whether there is a service to send requests to. */
  get reachable() {
    return this.online && performance.now() - this.statusAt < STATUS_LIFETIME_MS;
  }

  /** connecting, offline, silent, waiting, stalled, ended, warming_up, invalid or good. */
  get signal() {
    if (!this.status && performance.now() < (this.online ? SLOWEST_START_MS : FIRST_CONTACT_MS)) return "connecting";
    if (this.status?.connection === "ended") return "ended"; // the server goes next, and that is no fault
    if (!this.online) return "offline";
    if (!this.reachable) return "silent";
    if (this.status.connection !== "connected") return this.status.connection;
    const lifetime = Math.max(CURSOR_LIFETIME_MS, 3 * this.cursorGapMs);
    if (this.valid) return this.cursorAt !== null && performance.now() - this.cursorAt > lifetime ? "silent" : "good";
    return this.everValid || this.status.problems.length ? "invalid" : "warming_up";
  }
}
