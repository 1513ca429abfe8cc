// A small spectrum for each region that steers the cursor, with the bands that are read from it.

import { $, Surface, clamp, colour, setText } from "./surface.js";

const MOST_SHOWN = 6;
const ROOM_FOR_WEIGHTS = 130; // in pixels; a narrower plot shows its name alone
const BAND_FILL = "#3a3524";

export class SpectraPanel {
  #cells = [];
  #layout = null;
  #version = -1;

  constructor(rhythms, repaint) {
    this.rhythms = rhythms;
    const resized = () => {
      this.#layout = null;
      repaint();
    };
    this.axes = new Surface($("spectra-axes"), resized);
    this.curves = new Surface($("spectra"), resized, { opaque: false });
  }

  draw(refresh) {
    const { rhythms, curves } = this;
    if (!rhythms.message) return;
    const rearranged = this.#layout !== rhythms.layout;
    if (!rearranged && !(refresh && this.#version !== rhythms.version)) return;
    if (rearranged) this.#arrange();
    if (this.#fitRange() || rearranged) this.#drawAxes();
    this.#layout = rhythms.layout;
    this.#version = rhythms.version;
    const frequencies = rhythms.message.frequencies_hz;
    curves.clear();
    for (const cell of this.#cells) {
      const points = (levels) => frequencies.map((hz, bin) => [cell.x(hz), this.#y(cell, levels[bin])]);
      curves.line(points(rhythms.baseline[cell.row]), "#6b788a");
      curves.line(points(rhythms.now[cell.row]), colour.sky, 1.6);
    }
  }

  #arrange() {
    const { labels, features, frequencies_hz: frequencies } = this.rhythms.message;
    const used = labels
      .map((label, row) => ({ label, row, features: features.filter(({ channel }) => channel === label) }))
      .filter((cell) => cell.features.length);
    const weight = (cell) => cell.features.reduce((sum, feature) => sum + Math.abs(feature.weight), 0);
    const heaviest = used.toSorted((a, b) => weight(b) - weight(a)).slice(0, MOST_SHOWN);
    const shown = used.filter((cell) => heaviest.includes(cell));
    const columns = shown.length > 1 ? 2 : 1;
    const width = (this.axes.width + 12) / columns;
    const height = (this.axes.height - 14) / Math.ceil(shown.length / columns);
    this.topHz = frequencies.at(-1) + frequencies[0] || 1;
    this.#cells = shown.map((cell, index) => {
      const left = Math.round((index % columns) * width) + 26;
      const top = Math.round(Math.floor(index / columns) * height) + 18;
      const box = { left, top, width: Math.round(width) - 38, height: Math.round(height) - 21 };
      const x = (hz) => left + (hz / this.topHz) * box.width;
      return { ...cell, ...box, x, last: index >= shown.length - columns };
    });
    const note = shown.length < used.length ? `top ${shown.length} of ${used.length}, µV` : "µV, now and 30 s mean";
    setText($("spectra-note"), shown.length ? note : "This profile has none");
    this.range = null;
  }

  /** One range for all, in steps of 10 dB, which moves only when the means have left it or shrunk well inside it. */
  #fitRange() {
    const levels = this.#cells.flatMap(({ row }) => [...this.rhythms.baseline[row]]);
    const [least, most] = [Math.min(...levels), Math.max(...levels)];
    const [low, high] = this.range ?? [];
    if (least >= low && least < low + 18 && most <= high && most > high - 18) return false;
    this.range = [10 * Math.floor((least - 3) / 10), 10 * Math.ceil((most + 3) / 10)];
    return true;
  }

  #y(cell, level) {
    const [low, high] = this.range;
    return cell.top + cell.height * clamp((high - level) / (high - low), 0, 1);
  }

  #drawAxes() {
    const { axes } = this;
    axes.clear();
    for (const cell of this.#cells) {
      const { left, top, width, height } = cell;
      axes.box(left, top, width, height, "#11161e");
      for (const { band_hz: [low, high] } of cell.features) {
        const [from, to] = [cell.x(low), cell.x(Math.min(high, this.topHz))];
        axes.box(from - 1, top, to - from + 2, height, BAND_FILL);
      }
      const step = 20 * Math.ceil((12 * (this.range[1] - this.range[0])) / (20 * Math.max(height, 1)));
      for (let level = step * Math.ceil(this.range[0] / step); level <= this.range[1]; level += step) {
        const y = Math.round(this.#y(cell, level));
        axes.box(left, y, width, 1, colour.raised);
        axes.text(`${+(10 ** (level / 20)).toPrecision(1)}`, left - 4, y, { align: "right", size: 10 });
      }
      const tick = 10 * Math.ceil(this.topHz / 10 / Math.max(1, width / 45));
      for (let hz = 0; cell.last && hz < this.topHz; hz += tick) {
        axes.text(hz ? `${hz}` : "0 Hz", cell.x(hz), top + height + 10, { align: hz ? "center" : "left", size: 10 });
      }
      const style = { align: "right", fill: colour.orange, size: 10 };
      if (width < ROOM_FOR_WEIGHTS) {
        axes.text(cell.label, left, top - 8, { fill: colour.text, size: 10, room: width + 12 });
      } else {
        const taken = axes.text(weights(cell.features), left + width, top - 8, style);
        axes.text(cell.label, left, top - 8, { fill: colour.text, room: width - taken - 6 });
      }
    }
  }
}

function weights(features) {
  if (features.length > 2) return `${features.length} bands`;
  const term = ({ axis, weight }) => `${axis} ${weight < 0 ? "−" : "+"}${+Math.abs(weight).toPrecision(2)}`;
  return features.map(term).join("  ");
}
