// What the subject sees. The console shows the same drawing, smaller.

import { hintFor, signFor } from "./signs.js";
import { Surface, colour, setClass, setText } from "./surface.js";

const FIELD = "#080b10";
const OTHER_TARGET = "#1a212c";
const REST_TARGET = "#1d3a4f"; // dark, as the cursor has to be seen inside it
const TARGET_COLOURS = { hit: colour.green, miss: colour.vermilion, timeout: colour.vermilion, void: "#566273" };
const TICK = [[[-1, 0.1], [-0.3, 0.75], [1, -0.7]]];
const CROSS = [[[-0.75, -0.75], [0.75, 0.75]], [[-0.75, 0.75], [0.75, -0.75]]];
const MARKS = { hit: TICK, miss: CROSS, timeout: CROSS };

const FIXATION = [[[-1, 0], [1, 0]], [[0, -1], [0, 1]]];
const ARROW = [[[-1, 0], [1, 0]], [[0.35, -0.6], [1, 0], [0.35, 0.6]]];
const SYMBOL_SIZE = 0.035; // of the field's width

export { percent } from "./signs.js";

const cueColour = ({ name }, cursor) => (name === "rest" && cursor ? REST_TARGET : colour.sky);

export class Scene {
  #drawn = "";
  /** Whether the last drawing was the task, and not a sign. */
  showsTask = false;

  constructor(element, session, repaint) {
    this.session = session;
    this.sign = element.querySelector(".sign");
    this.surface = new Surface(element.querySelector("canvas"), () => {
      this.#drawn = "";
      repaint();
    });
  }

  /** Draws only if the picture has changed. */
  draw(position = this.session.position, pursued = this.session.pursued) {
    const { session, surface } = this;
    const sign = signFor(session);
    const hint = sign ? null : hintFor(session);
    setText(this.sign.firstElementChild, sign?.title ?? "");
    setText(this.sign.lastElementChild, (sign ? sign.detail : hint) ?? "");
    setClass(this.sign, `sign ${sign?.style ?? (hint ? "hint" : "")}`.trim());
    this.showsTask = !sign;

    const task = sign ? null : session.status?.task;
    const inTrial = ["cue", "feedback", "result"].includes(session.phase);
    const named = inTrial ? task?.targets.find(({ name }) => name === session.target) : null;
    const target = named && pursued ? { ...named, centre: pursued } : named;
    const outcome = session.phase === "result" ? session.outcome : null;
    const cursor = task?.show_cursor && inTrial ? [...position, task.cursor_radius] : null;
    const steering = session.phase !== "cue" && session.valid;
    // Touching another target ends the trial, so the subject has to see where they are.
    const others = cursor && target ? task.targets.filter(({ name }) => name !== target.name) : [];
    const cued = target && session.phase !== "result";
    const central = task?.central_cue && task.kind !== "pursuit";
    const arrow = cued && central && (!cursor || session.phase === "cue");
    const aside = target && (cursor || !central);
    const cross = task?.fixation && !arrow && !cursor && !(aside && target.name === "rest");
    const caption = cued && (!cursor || session.phase === "cue") ? task.words?.[target.name] : null;
    const picture = JSON.stringify([others, target, outcome, cursor, cursor && steering, arrow, aside, cross, caption]);
    if (picture === this.#drawn) return;
    this.#drawn = picture;

    surface.clear(FIELD);
    for (const other of others) this.#drawTarget(other, OTHER_TARGET);
    if (aside) this.#drawTarget(target, TARGET_COLOURS[outcome] ?? cueColour(target, cursor), MARKS[outcome]);
    if (cross) this.#drawSymbol(FIXATION, 0, 0.6 * SYMBOL_SIZE, colour.muted);
    if (arrow) this.#drawCentralCue(target.name);
    if (caption) this.#drawCaption(caption);
    if (cursor && !(arrow && position.every((part) => part === 0))) this.#drawCursor(cursor, steering);
  }

  #drawSymbol(strokes, angle, size, stroke) {
    const [x, y] = this.#toPixels(0, 0);
    const reach = Math.max(5, size * this.surface.width);
    const [cos, sin] = [reach * Math.cos(angle), reach * Math.sin(angle)];
    for (const line of strokes) {
      const points = line.map(([along, across]) => [x + along * cos + across * sin, y - along * sin + across * cos]);
      this.surface.line(points, stroke, Math.max(1.5, reach / 5));
    }
  }

  #drawCentralCue(name) {
    const { surface } = this;
    const radius = 0.8 * SYMBOL_SIZE * surface.width;
    if (name === "rest") return surface.ring(...this.#toPixels(0, 0), radius, colour.sky, radius / 4);
    const [x, y] = [name.includes("right") - name.includes("left"), name.includes("up") - name.includes("down")];
    this.#drawSymbol(ARROW, Math.atan2(y, x), SYMBOL_SIZE, colour.sky);
  }

  #drawCaption(text) {
    const { width } = this.surface;
    const style = { fill: colour.text, align: "center", size: Math.max(11, 0.032 * width), room: 0.8 * width };
    this.surface.text(text, ...this.#toPixels(0, -0.26), style);
  }

  #toPixels(x, y) {
    return [((1 + x) / 2) * this.surface.width, ((1 - y) / 2) * this.surface.height];
  }

  #drawTarget({ centre: [x, y], size: [width, height] }, fill, mark = []) {
    const [left, top] = this.#toPixels(Math.max(-1, x - width / 2), Math.min(1, y + height / 2));
    const [right, bottom] = this.#toPixels(Math.min(1, x + width / 2), Math.max(-1, y - height / 2));
    this.surface.box(left, top, right - left, bottom - top, fill);
    const reach = 0.28 * Math.min(right - left, bottom - top);
    for (const stroke of mark) {
      const points = stroke.map(([dx, dy]) => [(left + right) / 2 + dx * reach, (top + bottom) / 2 + dy * reach]);
      this.surface.line(points, FIELD, Math.max(1.5, reach / 3));
    }
  }

  #drawCursor([x, y, radius], steering) {
    const size = Math.max(3, (radius * this.surface.width) / 2);
    if (steering) this.surface.disc(...this.#toPixels(x, y), size, "#ffffff");
    else this.surface.ring(...this.#toPixels(x, y), 0.9 * size, colour.muted, 0.2 * size);
  }
}
