// Scrolling EEG. The picture is shifted, and only the new samples are drawn.

import { $, Surface, clamp, colour, sameItems, shortLabel } from "./surface.js";

const SPAN_S = 6;
const PAGE = 16;
const CENTRAL = 12;
const TRACE_COLOURS = ["#9fd0ee", "#7f9fba"];

export class EegPanel {
  #key = "";
  #labels = [];
  #history = []; // a ring of samples for each channel
  #rate = 1;
  #count = 0;
  #drawnCount = 0;
  #channels = new Map();
  #channelsKey = "";
  #views = [];
  #highlighted = null;
  #stale = true;

  constructor(repaint) {
    this.redraw = () => {
      this.#stale = true;
      repaint();
    };
    this.traces = new Surface($("eeg"), this.redraw);
    this.axes = new Surface($("eeg-axes"), this.redraw);
    $("eeg-channels").onchange = $("eeg-scale").onchange = this.redraw;
  }

  accept({ session, labels, rate_hz: rate, samples_uv: samples }) {
    const key = JSON.stringify([session, rate, labels]);
    if (key !== this.#key) {
      this.#key = key;
      this.#labels = labels;
      this.#rate = rate;
      this.#history = labels.map(() => new Float32Array(Math.ceil(SPAN_S * rate) + 2));
      this.#count = this.#drawnCount = 0;
      this.#offerViews();
    }
    samples.forEach((values, channel) => {
      const ring = this.#history[channel];
      for (let index = 0; index < values.length; index++) ring[(this.#count + index) % ring.length] = values[index];
    });
    this.#count += samples[0]?.length ?? 0;
  }

  acceptChannels(channels) {
    const key = channels.map(({ label, quality }) => `${label} ${quality}`).join();
    if (key === this.#channelsKey) return;
    this.#channelsKey = key;
    this.#channels = new Map(channels.map((channel) => [channel.label, channel]));
    this.#offerViews();
  }

  /** Bring a channel into view. */
  highlight(label) {
    this.#highlighted = label;
    const channel = this.#labels.indexOf(label);
    if (channel >= 0 && !this.#rows.includes(channel)) {
      $("eeg-channels").selectedIndex = this.#views.findIndex(({ rows }) => rows.includes(channel));
    }
    this.redraw();
  }

  get #rows() {
    return this.#views[$("eeg-channels").selectedIndex]?.rows ?? [];
  }

  #offerViews() {
    const all = this.#labels.map((_, index) => index);
    const views = [];
    if (all.length > PAGE) {
      const central = this.#central(all);
      if (central.length === CENTRAL) views.push({ name: "Sensorimotor", rows: central });
      for (let first = 0; first < all.length; first += PAGE) {
        const rows = all.slice(first, first + PAGE);
        views.push({ name: `${this.#labels[first]} to ${this.#labels[rows.at(-1)]}`, rows });
      }
    }
    views.push({ name: "All channels", rows: all });
    const names = views.map(({ name }) => name);
    if (!sameItems(names, this.#views.map(({ name }) => name))) {
      const chosen = this.#views[$("eeg-channels").selectedIndex];
      const keep = chosen && $("eeg-channels").selectedIndex > 0 ? chosen.name : null;
      $("eeg-channels").replaceChildren(...names.map((name) => new Option(name, name, false, name === keep)));
    }
    this.#views = views;
    this.#stale = true;
  }

  /** The channels nearest to C3, Cz and C4 and to the rows before and behind them, and to the eyes. */
  #central(all) {
    const places = [0.25, 0, -0.25].flatMap((y) => [-0.5, 0, 0.5].map((x) => [x, y]));
    places.unshift([-0.3, 0.95], [0.3, 0.95]);
    places.push([0, -0.5]);
    const free = new Map(all.map((index) => [index, this.#channels.get(this.#labels[index])?.position]));
    return places.flatMap(([x, y]) => {
      const away = ([, at]) => Math.hypot(at[0] - x, at[1] - y);
      const nearest = [...free].filter(([, at]) => at).sort((a, b) => away(a) - away(b))[0]?.[0];
      return free.delete(nearest) ? [nearest] : [];
    });
  }

  /** Returns whether anything was drawn. */
  draw() {
    if (!this.#stale && this.#count === this.#drawnCount) return false;
    const { canvas, context } = this.traces;
    const pixelsPerSample = canvas.width / (SPAN_S * this.#rate);
    // Whole pixels, or each shift would blur the picture further.
    const edge = (count) => Math.ceil(count * pixelsPerSample);
    const shift = this.#stale ? canvas.width : Math.min(canvas.width, edge(this.#count) - edge(this.#drawnCount));
    if (this.#stale) this.#drawAxes();
    context.save();
    context.resetTransform();
    if (shift < canvas.width) context.drawImage(canvas, -shift, 0);
    this.traces.box(canvas.width - shift, 0, shift, canvas.height, colour.panel);
    const oldest = Math.max(0, this.#count - (this.#history[0]?.length ?? 0));
    const first = this.#stale ? oldest : Math.max(oldest, this.#drawnCount - 1);
    const origin = canvas.width - edge(this.#count);
    for (let second = Math.ceil((first + 1) / this.#rate); second * this.#rate < this.#count; second++) {
      this.traces.box(origin + edge(second * this.#rate), 0, 1, canvas.height, colour.raised);
    }
    this.#drawTraces(first, (index) => origin + index * pixelsPerSample);
    context.restore();
    this.#drawnCount = this.#count;
    this.#stale = false;
    return true;
  }

  #drawTraces(first, xOf) {
    const { canvas, context, ratio } = this.traces;
    const rows = this.#rows;
    const spacing = canvas.height / (rows.length + 1);
    const scale = Number($("eeg-scale").value);
    context.lineWidth = Math.max(1, Math.floor(ratio));
    context.lineJoin = "bevel";
    rows.forEach((channel, row) => {
      const ring = this.#history[channel];
      context.strokeStyle = this.#colourOf(channel) ?? TRACE_COLOURS[row % 2];
      context.beginPath();
      for (let index = first; index < this.#count; index++) {
        context.lineTo(xOf(index), spacing * (row + 1 - clamp(ring[index % ring.length] / scale, -2, 2)));
      }
      context.stroke();
    });
  }

  #colourOf(channel) {
    const label = this.#labels[channel];
    if ((this.#channels.get(label)?.quality ?? "good") !== "good") return colour.orange;
    return label === this.#highlighted ? "#ffffff" : null;
  }

  #drawAxes() {
    const { axes, traces } = this;
    const rows = this.#rows;
    const spacing = traces.height / (rows.length + 1);
    const left = axes.width - traces.width;
    const every = Math.ceil(11 / spacing);
    axes.clear();
    rows.forEach((channel, row) => {
      const style = { align: "right", room: left - 8, fill: this.#colourOf(channel) ?? colour.muted };
      const label = shortLabel(this.#labels[channel]);
      if (row % every === 0) axes.text(label, left - 8, Math.max(6, spacing * (row + 1)), style);
    });
    for (let second = 0; second <= SPAN_S; second++) {
      const x = axes.width - (second / SPAN_S) * traces.width;
      const style = { align: second ? "center" : "right", size: 10 };
      axes.text(second ? `−${second} s` : "now", x, axes.height - 6, style);
    }
  }
}
