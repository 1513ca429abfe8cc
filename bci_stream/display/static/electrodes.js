// Each electrode's quality on a head, told by shape as well as by colour.

import { $, clamp, setText, shortLabel, svg } from "./surface.js";

const DISC = "M-1 0a1 1 0 1 0 2 0a1 1 0 1 0-2 0";
const SHAPES = {
  good: DISC,
  flat: "M-1.15-.6h2.3v1.2h-2.3z",
  railed: "M-1-1h2v2h-2z",
  noisy: "M0-1.35 1.35 0 0 1.35-1.35 0z",
  mains: "M-.6-1.05h1.2L1.2 0 .6 1.05h-1.2L-1.2 0z",
  missing: "M0-1.45 1.3.75h-2.6z",
  bridged: "M-1.3-.9 0-.3 1.3-.9v1.8L0 .3-1.3.9z",
  dropped: DISC,
};
const ALWAYS_IN_KEY = ["good", "flat", "railed", "noisy", "mains"];
const DEAD = ["flat", "railed", "missing"];
// These leave an electrode's own contact good, so they ring its mark.
const RINGED = ["muscle", "movement"];
const SMALLEST_LABELLED = 0.07;

export class ElectrodePanel {
  #channels = [];
  #layoutKey = "";
  #qualityKey = "";
  #artifact = null;
  #marks = new Map();
  #selected = null;

  constructor(controls, onSelect) {
    this.onSelect = onSelect;
    $("drop").onclick = () => {
      const channel = this.#described.label;
      const dialog = $("confirm-drop");
      setText($("drop-title"), `Drop ${channel}?`);
      dialog.returnValue = "";
      dialog.onclose = () => {
        if (dialog.returnValue !== "drop") return;
        controls.send({ request: "drop_channel", channel }, `drop ${channel}`, `${channel} dropped`);
      };
      dialog.showModal();
    };
  }

  accept({ channels, artifact }) {
    this.#channels = channels;
    this.#artifact = RINGED.includes(artifact?.kind) ? artifact : null;
    const layoutKey = JSON.stringify(channels.map(({ label, position }) => [label, position]));
    const qualityKey = layoutKey + channels.map(({ quality }) => quality).join() + JSON.stringify(this.#artifact);
    if (layoutKey !== this.#layoutKey) this.#layOut();
    if (qualityKey !== this.#qualityKey) this.#showQuality();
    this.#layoutKey = layoutKey;
    this.#qualityKey = qualityKey;
    this.#showSelected();
  }

  #layOut() {
    const placed = this.#channels.filter(({ position }) => position);
    const radius = markRadius(placed.map(({ position }) => position));
    const reach = Math.max(1, ...placed.map(({ position }) => Math.hypot(...position))) + radius + 0.03;
    const edge = Math.min(reach, 1.14);
    const nose = `M-.13 ${0.008 - edge}L0 ${-edge - 0.11} .13 ${0.008 - edge}`;
    const ears = [-1, 1].map((side) => `M${side * (edge - 0.01)} -.16q${side * 0.16} .16 0 .32`).join("");
    const outline = svg("g", { class: "outline" }, svg("circle", { r: edge }), svg("path", { d: nose + ears }));
    const top = Math.max(reach, edge + 0.13);
    $("head").setAttribute("viewBox", `${-top} ${-top} ${2 * top} ${top + reach + 0.02}`);
    $("head").replaceChildren(outline);
    $("unplaced").replaceChildren();
    $("electrode-panel").classList.toggle("no-positions", placed.length === 0 && this.#channels.length > 0);
    this.#marks.clear();
    for (const { label, position } of this.#channels) {
      const mark = position ? headMark(shortLabel(label), position, radius) : document.createElement("button");
      $(position ? "head" : "unplaced").append(mark);
      mark.onclick = () => this.#select(label);
      if (position) mark.onkeydown = ({ key }) => void ((key === "Enter" || key === " ") && this.#select(label));
      this.#marks.set(label, mark);
    }
  }

  #showQuality() {
    const counts = new Map(ALWAYS_IN_KEY.map((quality) => [quality, 0]));
    for (const { label, quality, position } of this.#channels) {
      counts.set(quality, (counts.get(quality) ?? 0) + 1);
      const mark = this.#marks.get(label);
      const isRinged = this.#artifact?.channels.includes(label) ?? false;
      const state = isRinged ? `${quality}, ${this.#artifact.kind}` : quality;
      mark.dataset.quality = quality;
      mark.classList.toggle("ringed", isRinged);
      if (position) {
        mark.querySelector("path").setAttribute("d", SHAPES[quality] ?? DISC);
        setText(mark.querySelector("title"), `${label}: ${state}`);
      } else setText(mark, state === "good" ? label : `${label}: ${state}`);
    }
    const entries = [...counts].map(([quality, count]) =>
      keyEntry(quality, count && quality !== "good" ? `${count} ${quality}` : quality),
    );
    if (this.#artifact) entries.push(Object.assign(keyEntry("good", this.#artifact.kind), { className: "ringed" }));
    $("quality-key").replaceChildren(...entries);
    const total = this.#channels.length;
    setText($("electrode-count"), total ? `${counts.get("good")} of ${total} good` : "");
    $("electrode-count").classList.toggle("attention", counts.get("good") + (counts.get("dropped") ?? 0) < total);
  }

  #select(label) {
    this.#selected = label === this.#selected ? null : label;
    this.#showSelected();
    this.onSelect(this.#selected);
  }

  /** The selected electrode, or else a dead one, since that is what the operator has to deal with. */
  get #described() {
    const selected = this.#channels.find(({ label }) => label === this.#selected);
    return selected ?? this.#channels.find(({ quality }) => DEAD.includes(quality));
  }

  #showSelected() {
    const channel = this.#described;
    for (const [label, mark] of this.#marks) mark.classList.toggle("selected", label === this.#selected);
    $("drop").toggleAttribute("hidden", !channel || channel.quality === "dropped");
    $("electrode").toggleAttribute("hidden", !channel);
    if (!channel) return;
    setText($("electrode-detail"), `${channel.label}: ${channel.quality}, ${channel.amplitude_uv.toFixed(1)} µV`);
  }
}

function keyEntry(quality, text) {
  const entry = document.createElement("span");
  entry.dataset.quality = quality;
  entry.append(svg("svg", { viewBox: "-1.4 -1.4 2.8 2.8" }, svg("path", { d: SHAPES[quality] ?? DISC })), text);
  return entry;
}

function headMark(label, [x, y], radius) {
  const transform = `translate(${x} ${-y}) scale(${radius})`;
  const mark = svg("g", { class: "electrode", transform, role: "button", tabindex: 0 });
  mark.append(svg("title", {}), svg("path", {}));
  // Browsers round tiny fonts, so the text is set large and scaled down.
  const scale = `scale(${label.length > 3 ? 0.068 : 0.084})`;
  if (radius >= SMALLEST_LABELLED) mark.append(svg("text", { "font-size": 10, transform: scale }, label.slice(0, 5)));
  return mark;
}

/** As large as lets most neighbours stay apart. */
function markRadius(positions) {
  const apart = (a, b) => (a === b ? Infinity : Math.hypot(a[0] - b[0], a[1] - b[1]));
  const gaps = positions.map((a) => Math.min(...positions.map((b) => apart(a, b))));
  return clamp((gaps.sort((a, b) => a - b)[Math.floor(gaps.length / 5)] ?? 1) / 2 - 0.004, 0.025, 0.13);
}
