// How each output of the filter has changed from its mean: on the cortex, on the scalp, or failing both as bars.

import { assignVertices, renderCortex } from "./cortex.js";
import { $, Surface, clamp, colour, setText, signed } from "./surface.js";

const RANGE_DB = 6;
const LEAST_FOR_PLACES = 12; // electrodes
// The same three colours as the scale in console.css.
const [FALL, STEADY, RISE] = [[28, 132, 232], [228, 230, 234], [240, 128, 0]];
const BARE_CORTEX = [104, 116, 134];

function colourOf(decibels) {
  const share = clamp(Math.abs(decibels) / RANGE_DB, 0, 1);
  return STEADY.map((steady, part) => Math.round(steady + share * ((decibels < 0 ? FALL : RISE)[part] - steady)));
}

export class ActivityPanel {
  #mesh; // undefined until it has loaded, and null if the server has none
  #meshText = "";
  #view = null;
  #layout = null;
  #channelCount = 0;
  #version = -1;
  #pointer = null;

  constructor(rhythms, session, repaint) {
    Object.assign(this, { rhythms, session });
    this.rearrange = () => {
      this.#layout = null;
      repaint();
    };
    this.surface = new Surface($("activity"), this.rearrange);
    $("band").onchange = this.rearrange;
    $("activity").onpointermove = ({ offsetX, offsetY }) => (this.#pointer = [offsetX, offsetY]);
    $("activity").onpointerleave = () => (this.#pointer = null);
  }

  /** On every connection, since a restarted server may have another head or other regions. */
  async loadCortex() {
    const text = await fetch("cortex").then((response) => (response.ok ? response.text() : "null")).catch(() => "null");
    if (text === this.#meshText) return;
    this.#meshText = text;
    this.#mesh = JSON.parse(text);
    this.rearrange();
  }

  draw(refresh) {
    const { rhythms, surface } = this;
    if (!rhythms.message || !this.session.status || !surface.width || this.#mesh === undefined) return;
    const { channels } = this.session.status; // empty at first, and the scalp needs their positions
    const rearranged = this.#layout !== rhythms.layout || this.#channelCount !== channels.length;
    if (!rearranged && !(refresh && this.#version !== rhythms.version)) return;
    if (rearranged) this.#view = this.#chooseView();
    this.#layout = rhythms.layout;
    this.#channelCount = channels.length;
    this.#version = rhythms.version;
    const [low, high] = rhythms.controlBand.map((hz) => +hz.toFixed(1));
    setText($("band").options[0], `${low === high ? low : `${low}–${high}`} Hz (control)`);
    const changes = rhythms.change($("band").value ? $("band").value.split(",").map(Number) : rhythms.controlBand);
    this.#view.draw(changes);
    const pointed = this.#pointer ? this.#view.rowAt(...this.#pointer) : -1;
    const sizes = changes.map((change, row) => (rhythms.message.labels[row].startsWith("learnt_") ? -1 : Math.abs(change)));
    const row = pointed >= 0 ? pointed : sizes.indexOf(Math.max(...sizes));
    const detail = `${rhythms.message.labels[row]} ${signed(changes[row], 1)} dB`;
    const isRough = this.#view.isCortex && channels.length > 0 && channels.length < LEAST_FOR_PLACES;
    setText($("activity-detail"), pointed >= 0 ? detail : isRough ? "Too few electrodes to say where" : `Most: ${detail}`);
  }

  #chooseView() {
    const { labels, centres_m: centres } = this.rhythms.message;
    const mesh = this.#mesh;
    const places = new Map(this.session.status.channels.map(({ label, position }) => [label, position]));
    const positions = labels.map((label) => places.get(label));
    const onCortex = mesh && (centres || labels.some((label) => Object.hasOwn(mesh.regions, label)));
    const onScalp = !onCortex && positions.some(Boolean);
    setText($("activity-title"), onScalp ? "Scalp activity" : "Region activity");
    if (onCortex) return cortexView(this.surface, mesh, assignVertices(mesh, labels, centres));
    return onScalp ? scalpView(this.surface, positions) : barView(this.surface, labels);
  }
}

function cortexView(surface, mesh, vertexRows) {
  const { canvas, context, ratio } = surface;
  const { width, height, light, rows, captions } = renderCortex(mesh, vertexRows, canvas.width, canvas.height);
  surface.clear();
  for (const { name, x, y } of captions) surface.text(name, x / ratio, y / ratio + 8, { align: "center", size: 10 });
  const image = context.getImageData(0, 0, width, height);
  const { data } = image;
  const paint = (pixel, rgb) => {
    for (let part = 0; part < 3; part++) data[4 * pixel + part] = rgb[part] * light[pixel];
  };
  const inRegions = [];
  light.forEach((lit, pixel) => {
    if (rows[pixel] < 0) return lit && paint(pixel, BARE_CORTEX);
    const border = [1, width].some((step) => rows[pixel + step] >= 0 && rows[pixel + step] !== rows[pixel]);
    // Less shading than the bare cortex has, so that a colour can be read against the scale.
    light[pixel] = (0.36 + 0.64 * lit) * (border ? 0.6 : 1);
    inRegions.push(pixel);
  });
  return {
    isCortex: true,
    draw(changes) {
      const colours = changes.map(colourOf);
      for (const pixel of inRegions) paint(pixel, colours[rows[pixel]]);
      context.putImageData(image, 0, 0);
    },
    rowAt: (x, y) => rows[Math.floor(y * ratio) * width + Math.floor(x * ratio)] ?? -1,
  };
}

function scalpView(surface, positions) {
  const placed = positions.filter(Boolean);
  const reach = Math.max(1, ...placed.map((at) => Math.hypot(...at))) + 0.15;
  const scale = Math.max(1, Math.min(surface.width, surface.height) / 2 - 6) / reach;
  const [x, y] = [surface.width / 2, surface.height / 2 + 4];
  const radius = scale * clamp(0.75 / Math.sqrt(placed.length), 0.03, 0.14);
  const points = positions.map((at) => at && [x + scale * at[0], y - scale * at[1]]);
  const edge = scale * Math.min(reach, 1.15);
  return {
    draw(changes) {
      surface.clear();
      surface.ring(x, y, edge, "#465468");
      surface.line([[x - 9, y - edge], [x, y - edge - 9], [x + 9, y - edge]], "#465468");
      points.forEach((point, row) => point && surface.disc(...point, radius, `rgb(${colourOf(changes[row])})`));
    },
    rowAt: (px, py) => points.findIndex((point) => point && Math.hypot(point[0] - px, point[1] - py) <= radius),
  };
}

function barView(surface, labels) {
  const step = surface.width / labels.length;
  const middle = Math.round((surface.height - 16) / 2);
  return {
    draw(changes) {
      surface.clear();
      surface.box(0, middle, surface.width, 1, colour.line);
      changes.forEach((change, row) => {
        const height = -middle * clamp(change / RANGE_DB, -1, 1);
        surface.box((row + 0.15) * step, middle, 0.7 * step, height, `rgb(${colourOf(change)})`);
        const style = { align: "center", size: 10, room: step - 4 };
        if (step > 30) surface.text(labels[row], (row + 0.5) * step, surface.height - 7, style);
      });
    },
    rowAt: (x) => Math.min(labels.length - 1, Math.floor(x / step)),
  };
}
