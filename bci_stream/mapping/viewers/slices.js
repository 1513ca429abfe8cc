// Three linked slices through the grid, and the cortex, on one colour scale. Positions are in millimetres.
const unpack = (text, Kind) => new Kind(Uint8Array.from(atob(text), (char) => char.charCodeAt(0)).buffer);
const triples = (flat, scale = 1) =>
  Array.from({ length: flat.length / 3 }, (_, index) => [0, 1, 2].map((axis) => flat[3 * index + axis] * scale));
const cells = triples(unpack(data.cells, Int16Array));
const vertices = triples(unpack(data.vertices, Int16Array), 0.1);
const faces = triples(unpack(data.faces, Int32Array));
const levels = unpack(data.levels, Int8Array); // for each map, the cells and then the vertices
const cellLabels = unpack(data.cell_labels, Int8Array);
const cellAt = new Map(cells.map((cell, index) => [String(cell), index]));
const size = [0, 1, 2].map((axis) => 1 + cells.reduce((most, cell) => Math.max(most, cell[axis]), 0));
const middle = size.map((count, axis) => data.origin_mm[axis] + ((count - 1) * data.step_mm) / 2);
const PIXELS_PER_MM = 560 / (Math.max(...size) * data.step_mm);
const SLICES = [
  { canvas: byId("axial"), across: 0, up: 1, through: 2, sides: "LR" },
  { canvas: byId("sagittal"), across: 1, up: 2, through: 0, sides: "PA" },
  { canvas: byId("coronal"), across: 0, up: 2, through: 1, sides: "LR" },
];
const SURFACES = [
  { canvas: byId("left"), turn: ([x, y, z]) => [-y, z - 10, -x], sides: "AP" },
  { canvas: byId("above"), turn: ([x, y, z]) => [0.85 * x, 0.85 * y, 0.85 * z], sides: "LR" },
  { canvas: byId("right"), turn: ([x, y, z]) => [y, z - 10, x], sides: "PA" },
];
const frames = data.times_s.length; // the maps are the frames, and then those that have names
const player = new Player(data.times_s, () => 10, () => choose("time"));
let cursor = cells[0];

const shown = () => (byId("map").value === "time" ? player.index : Number(byId("map").value));
const valueOf = (map, source) => (levels[map * (cells.length + vertices.length) + source] / 127) * data.maps[map].peak;
const toMm = (cell) => cell.map((index, axis) => data.origin_mm[axis] + index * data.step_mm);
const toCell = (mm) => mm.map((value, axis) => Math.round((value - data.origin_mm[axis]) / data.step_mm));

function limit() {
  // Frames share a limit, so that they can be compared as they play.
  const peaks = (shown() < frames ? data.maps.slice(0, frames) : [data.maps[shown()]]).map((map) => map.peak);
  return (Math.max(...peaks) || 1) * 10 ** Number(byId("scale").value);
}

function colour(share) {
  const strength = Math.min(1, Math.abs(share));
  if (share >= 0) return [255 * Math.min(1, 1.3 * strength), 240 * strength ** 1.6, 0];
  return [70 * strength ** 3, 165 * strength ** 1.6, 255 * Math.min(1, 1.3 * strength)];
}

const pixel = (slice, mm) => [
  300 + (mm[slice.across] - middle[slice.across]) * PIXELS_PER_MM,
  300 - (mm[slice.up] - middle[slice.up]) * PIXELS_PER_MM,
];

function drawSlice(slice, map, top) {
  const pen = cleared(slice.canvas);
  const side = data.step_mm * PIXELS_PER_MM;
  const here = toMm(cursor);
  cells.forEach((cell, index) => {
    if (cell[slice.through] !== cursor[slice.through]) return;
    const [x, y] = pixel(slice, toMm(cell));
    pen.fillStyle = `rgb(${colour(valueOf(map, index) / top)})`;
    pen.fillRect(Math.floor(x - side / 2), Math.floor(y - side / 2), Math.ceil(side), Math.ceil(side));
  });
  Object.assign(pen, { strokeStyle: "rgba(215, 222, 230, 0.5)", lineWidth: 1.5 }).beginPath();
  const height = (vertex) => vertices[vertex][slice.through] - here[slice.through];
  for (const face of faces) {
    let started = false;
    for (let corner = 0; corner < 3; corner++) {
      const [a, b] = [face[corner], face[(corner + 1) % 3]];
      if (height(a) < 0 === height(b) < 0) continue;
      const along = height(a) / (height(a) - height(b));
      const cut = pixel(slice, vertices[a].map((mm, axis) => mm + along * (vertices[b][axis] - mm)));
      if (started) pen.lineTo(...cut);
      else pen.moveTo(...cut);
      started = true;
    }
  }
  pen.stroke();
  Object.assign(pen, { strokeStyle: "#fff", fillStyle: "#fff", lineWidth: 2 });
  data.regions.forEach((region, index) => {
    const squared = region.radius_mm ** 2 - (region.centre_mm[slice.through] - here[slice.through]) ** 2;
    if (squared <= 0) return;
    const [x, y] = pixel(slice, region.centre_mm);
    const radius = Math.sqrt(squared) * PIXELS_PER_MM;
    pen.beginPath();
    pen.arc(x, y, radius, 0, 2 * Math.PI);
    pen.stroke();
    pen.fillText(index + 1, x + radius + 14, Math.max(14, y - 0.7 * radius - 12));
  });
  const [x, y] = pixel(slice, here);
  pen.fillStyle = "rgba(255, 255, 255, 0.7)";
  for (const box of [[0, y - 1, x - side, 2], [x + side, y - 1, 600, 2], [x - 1, 0, 2, y - side], [x - 1, y + side, 2, 600]]) {
    pen.fillRect(...box);
  }
  nameSides(pen, ...slice.sides);
}

function facets(surface) {
  const turned = vertices.map((vertex) => surface.turn(vertex.map((mm, axis) => mm - middle[axis])));
  const all = faces.map((face) => {
    const [a, b, c] = face.map((vertex) => turned[vertex]);
    const [u, v] = [b, c].map((end) => end.map((mm, axis) => mm - a[axis]));
    const normal = [0, 1, 2].map((axis) => u[(axis + 1) % 3] * v[(axis + 2) % 3] - u[(axis + 2) % 3] * v[(axis + 1) % 3]);
    const corners = [a, b, c].map(([x, y]) => [300 + x * PIXELS_PER_MM, 235 - y * PIXELS_PER_MM]);
    return { face, corners, depth: a[2] + b[2] + c[2], light: Math.abs(normal[2]) / (Math.hypot(...normal) || 1) };
  });
  return all.filter((facet) => facet.depth > -30).sort((first, second) => first.depth - second.depth);
}

function drawSurface(surface, map, top) {
  if (surface.drawn === `${map} ${top}`) return;
  surface.drawn = `${map} ${top}`;
  const pen = cleared(surface.canvas);
  for (const { face, corners, light } of (surface.facets ??= facets(surface))) {
    const share = face.reduce((sum, vertex) => sum + valueOf(map, cells.length + vertex), 0) / 3 / top;
    const sheen = 45 * light ** 2 * (1 - Math.min(1, Math.abs(share))); // shows the folds where there is no colour
    pen.fillStyle = pen.strokeStyle = `rgb(${colour(share).map((part) => part * (0.7 + 0.3 * light) + sheen)})`;
    pen.beginPath();
    for (const corner of corners) pen.lineTo(...corner);
    pen.fill();
    pen.stroke();
  }
  nameSides(pen, ...surface.sides);
}

function draw() {
  const [map, top, cell] = [shown(), limit(), cellAt.get(String(cursor))];
  for (const slice of SLICES) drawSlice(slice, map, top);
  for (const surface of SURFACES) drawSurface(surface, map, top);
  toMm(cursor).forEach((mm, axis) => (byId("xyz"[axis]).value = Math.round(mm)));
  byId("reading").textContent = cell === undefined ? "Outside the brain" : `Value ${short(valueOf(map, cell))}${data.unit}`;
  byId("label").textContent = data.labels[cellLabels[cell]] ?? "";
  byId("low").textContent = short(-top) + data.unit;
  byId("high").textContent = short(top) + data.unit;
  const course = data.times_s.map((_, frame) => (cell === undefined ? 0 : valueOf(frame, cell)));
  player.drawTrace(course, `At the cursor. ${data.quantity}`, map < frames);
}

function choose(map) {
  byId("map").value = map;
  draw();
}

function moveTo(cell, region = "") {
  cursor = cell.map((index, axis) => Math.max(0, Math.min(size[axis] - 1, index)));
  byId("region").value = region;
  draw();
}

for (const slice of SLICES) {
  onDrag(slice.canvas, (x, y) => {
    const mm = toMm(cursor);
    mm[slice.across] = middle[slice.across] + (x - 300) / PIXELS_PER_MM;
    mm[slice.up] = middle[slice.up] - (y - 300) / PIXELS_PER_MM;
    moveTo(toCell(mm));
  });
  const keys = {
    ArrowLeft: [slice.across, -1], ArrowRight: [slice.across, 1], ArrowDown: [slice.up, -1], ArrowUp: [slice.up, 1],
    PageDown: [slice.through, -1], PageUp: [slice.through, 1],
  };
  slice.canvas.addEventListener("keydown", (event) => {
    const [axis, step] = keys[event.key] ?? [];
    if (!step) return;
    event.preventDefault();
    moveTo(cursor.with(axis, cursor[axis] + step));
  });
}
toMm([0, 0, 0]).forEach((least, axis) => {
  const box = Object.assign(byId("xyz"[axis]), { min: Math.round(least), step: data.step_mm });
  box.addEventListener("change", () => moveTo(box.value ? toCell(toMm(cursor).with(axis, Number(box.value))) : cursor));
});
byId("map").add(new Option(data.time_name, "time"));
data.maps.slice(frames).forEach((map, index) => byId("map").add(new Option(map.name, frames + index)));
byId("map").addEventListener("change", () => (player.pause(), draw()));
byId("scale").addEventListener("input", draw);
for (const extreme of ["maximum", "minimum"]) {
  byId(extreme).addEventListener("click", () => moveTo(cells[data.maps[shown()][extreme]]));
}
data.regions.forEach((region, index) => byId("region").add(new Option(region.name, index)));
byId("region").addEventListener("change", ({ target }) => {
  if (target.value) moveTo(toCell(data.regions[target.value].centre_mm), target.value);
});
const bar = byId("colours").getContext("2d");
for (let x = 0; x < 255; x++) {
  bar.fillStyle = `rgb(${colour(x / 127 - 1)})`;
  bar.fillRect(x, 0, 1, 1);
}
cursor = cells[data.start];
choose(frames);
