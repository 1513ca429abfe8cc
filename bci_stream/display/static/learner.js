// The learner: how the decoder did on trials before it learnt them, and the rhythms that it listens to.

import { percent } from "./signs.js";
import { $, colour, setClass, setText, svg } from "./surface.js";

const VERDICTS = { too_few: "too few to judge", chance: "no better than chance", control: "better than chance" };

export class LearnerPanel {
  #drawn = "";

  constructor(controls) {
    $("revert").onclick = () => controls.send({ request: "revert" }, "go back", "Back to the run’s starting decoder");
  }

  accept({ learner, channels, task, connection }) {
    $("revert").disabled = !learner?.trials || connection === "ended";
    $("learner-panel").hidden = !learner || (task.kind === "free" && !learner.predicted);
    const picture = JSON.stringify([learner, channels.length]);
    if (!learner || picture === this.#drawn) return;
    this.#drawn = picture;
    const { frozen, trials, predicted, correct, chance_band: band, verdict, patterns } = learner;
    const learnt = trials ? `${trials} ${trials === 1 ? "trial" : "trials"} learnt` : "Ready";
    setText($("learner-state"), frozen ? "Frozen" : learnt);
    setClass($("learner-state"), frozen ? "attention" : "");
    setText($("predicted-share"), predicted ? percent(correct / predicted) : "–");
    setText($("learner-verdict"), predicted ? `of the last ${predicted}: ${VERDICTS[verdict]}` : "no trials in this run");
    const [low, high] = band ?? [0, 0];
    const [range, mark] = $("chance-bar").children;
    Object.assign(range.style, { left: percent(low), width: percent(high - low) });
    Object.assign(mark.style, { left: percent(predicted ? correct / predicted : 0), opacity: predicted ? 1 : 0 });
    $("patterns").replaceChildren(...patterns.map((pattern) => figureOf(pattern, channels)));
  }
}

function figureOf({ direction, band_hz: [low, high], values }, channels) {
  const placed = channels.filter(({ label, position }) => position && Object.hasOwn(values, label));
  const radius = Math.min(0.2, 0.95 / Math.sqrt(placed.length));
  const dots = placed.map(({ label, position: [x, y] }) => {
    const value = values[label];
    const look = { fill: value > 0 ? colour.orange : colour.sky, opacity: 0.08 + 0.92 * value * value };
    return svg("circle", { cx: x, cy: -y, r: radius, ...look });
  });
  const outline = svg("path", { d: "M-.15-1.19 0-1.36.15-1.19a1.2 1.2 0 1 1-.3 0z", fill: "none" });
  Object.assign(outline.style, { stroke: colour.muted, strokeWidth: 0.02 });
  const figure = document.createElement("figure");
  const caption = document.createElement("figcaption");
  caption.append(direction, document.createElement("br"), `${low}–${high} Hz`);
  figure.append(svg("svg", { viewBox: "-1.4 -1.4 2.8 2.8", role: "img" }, outline, ...dots), caption);
  return figure;
}
