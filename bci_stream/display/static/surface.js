// What every drawing shares: colours, text and a canvas that stays sharp.

const style = getComputedStyle(document.documentElement);
const NAMES = ["page", "panel", "raised", "line", "text", "muted", "sky", "green", "orange", "vermilion"];

export const colour = Object.fromEntries(NAMES.map((name) => [name, style.getPropertyValue(`--${name}`).trim()]));
const FONT = style.getPropertyValue("--font");

export const $ = (id) => document.getElementById(id);
export const clamp = (value, low, high) => Math.min(high, Math.max(low, value));
export const sameItems = (a, b) => a.length === b.length && a.every((item, index) => item === b[index]);
/** An electrode of a numbered cap is named like D19@biosemi128. */
export const shortLabel = (label) => label.split("@")[0] || label;
export const signed = (value, digits) => (value < 0 ? "−" : "+") + Math.abs(value).toFixed(digits);

/** The only way in which text reaches the page. Unchanged text costs no layout. */
export function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function setClass(element, name) {
  if (element.className !== name) element.className = name;
}

/** A canvas with one pixel for each pixel of the screen, drawn on in CSS pixels. */
export class Surface {
  width = 0;
  height = 0;
  ratio = 1;

  constructor(canvas, onResize, { opaque = true } = {}) {
    this.canvas = canvas;
    this.opaque = opaque;
    this.context = canvas.getContext("2d", { alpha: !opaque });
    const resize = () => {
      const { width, height } = canvas.getBoundingClientRect();
      Object.assign(this, { width, height, ratio: devicePixelRatio });
      canvas.width = Math.max(1, Math.round(width * this.ratio));
      canvas.height = Math.max(1, Math.round(height * this.ratio));
      this.context.scale(this.ratio, this.ratio);
      this.clear();
      onResize();
    };
    new ResizeObserver(resize).observe(canvas);
    // Dragging a window to the subject's monitor may change the pixel ratio and nothing else.
    const watchRatio = () => {
      const query = matchMedia(`(resolution: ${devicePixelRatio}dppx)`);
      query.addEventListener("change", () => (resize(), watchRatio()), { once: true });
    };
    watchRatio();
  }

  clear(fill = colour.panel) {
    if (this.opaque) this.box(0, 0, this.width + 1, this.height + 1, fill);
    else this.context.clearRect(0, 0, this.width + 1, this.height + 1);
  }

  box(x, y, width, height, fill) {
    this.context.fillStyle = fill;
    this.context.fillRect(x, y, width, height);
  }

  disc(x, y, radius, fill) {
    this.context.fillStyle = fill;
    this.context.beginPath();
    this.context.arc(x, y, radius, 0, 2 * Math.PI);
    this.context.fill();
  }

  ring(x, y, radius, stroke, lineWidth = 1) {
    Object.assign(this.context, { strokeStyle: stroke, lineWidth });
    this.context.beginPath();
    this.context.arc(x, y, radius, 0, 2 * Math.PI);
    this.context.stroke();
  }

  line(points, stroke, lineWidth = 1) {
    Object.assign(this.context, { strokeStyle: stroke, lineWidth });
    this.context.beginPath();
    for (const [x, y] of points) this.context.lineTo(x, y);
    this.context.stroke();
  }

  /** Text centred on y, cut short to fit `room`. Returns its width. */
  text(text, x, y, { fill = colour.muted, align = "left", size = 11, room = Infinity } = {}) {
    const { context } = this;
    Object.assign(context, { fillStyle: fill, textAlign: align, textBaseline: "middle", font: `${size}px ${FONT}` });
    let shown = text.slice(0, 80);
    for (let kept = shown.length - 1; kept > 0 && context.measureText(shown).width > room; kept--) {
      const tail = Math.min(5, Math.floor(kept / 2)); // a region's name ends in its side
      shown = `${text.slice(0, kept - tail)}…${text.slice(text.length - tail)}`;
    }
    context.fillText(shown, x, y);
    return context.measureText(shown).width;
  }
}

export function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}
