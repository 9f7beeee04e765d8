// The three planes and the mosaic, with the subject's left on the left.
import { colourOf, FAINT } from "./colours.js";
import { byId, prepare } from "./dom.js";
import { drawOutlines } from "./outlines.js";

const PLANES = ["sagittal", "coronal", "axial"];
const IN_PLANE = [[1, 2], [0, 2], [0, 1]];
const SIDES = ["LR", "PA"];
const MOST_TILES = 40;
const DIMMING = 0.72; // keeps the lightest tissue darker than the strongest colour

const scratch = document.createElement("canvas");
const drawn = new WeakMap(); // a canvas's tiles, for clicks

const counts = (head, axis) => IN_PLANE[axis].map((a) => head.high[a] - head.low[a] + 1);
const extent = (head, axis) => counts(head, axis).map((n, i) => n * head.voxelSize[IN_PLANE[axis][i]]);

function paint(pen, head, { overlay, outlines }, tile) {
  const { axis, index, x, y, width, height } = tile;
  const [across, up] = IN_PLANE[axis];
  const [columns, rows] = counts(head, axis);
  const image = new ImageData(columns, rows);
  const pixels = image.data.fill(255);
  for (let row = 0, at = 0; row < rows; row++) {
    const start = index * head.strides[axis] + (head.high[up] - row) * head.strides[up];
    for (let column = 0; column < columns; column++, at += 4) {
      const offset = start + (head.low[across] + column) * head.strides[across];
      const position = head.positions[offset];
      if (position >= 0 && overlay?.shown[position]) pixels.set(colourOf(overlay.z[position], overlay), at);
      else pixels[at] = pixels[at + 1] = pixels[at + 2] = DIMMING * head.greys[offset];
    }
  }
  Object.assign(scratch, { width: columns, height: rows });
  scratch.getContext("2d").putImageData(image, 0, 0);
  pen.imageSmoothingEnabled = false;
  pen.drawImage(scratch, x, y, width, height);
  drawOutlines(pen, head, outlines, tile, IN_PLANE[axis]);
}

function markSides(pen, axis, left, right, y, rem) {
  const [first, second] = SIDES[IN_PLANE[axis][0]];
  pen.font = `bold ${1.2 * rem}px system-ui, sans-serif`;
  pen.fillStyle = "#fff";
  pen.fillText(first, left - 0.7 * rem, y);
  pen.fillText(second, right + 0.7 * rem, y);
}

function drawCross(pen, head, tile, cursor, rem) {
  const [across, up] = IN_PLANE[tile.axis];
  const [columns, rows] = counts(head, tile.axis);
  const x = tile.x + ((cursor[across] - head.low[across] + 0.5) / columns) * tile.width;
  const y = tile.y + ((head.high[up] - cursor[up] + 0.5) / rows) * tile.height;
  const gap = Math.max(0.5 * rem, tile.width / columns);
  pen.fillStyle = "#fff";
  pen.fillRect(tile.x, y - 0.5, Math.max(x - gap - tile.x, 0), 1);
  pen.fillRect(x + gap, y - 0.5, Math.max(tile.x + tile.width - x - gap, 0), 1);
  pen.fillRect(x - 0.5, tile.y, 1, Math.max(y - gap - tile.y, 0));
  pen.fillRect(x - 0.5, y + gap, 1, Math.max(tile.y + tile.height - y - gap, 0));
}

function drawPlanes(axes, head, layers, cursor) {
  const surfaces = axes.map((axis) => ({ axis, ...prepare(byId(PLANES[axis])) }));
  // One scale for all, so that the crosshairs line up.
  const scale = Math.min(...surfaces.map(({ axis, width, height, rem }) => {
    const [wide, tall] = extent(head, axis);
    return Math.min((width - 3.4 * rem) / wide, height / tall);
  }));
  for (const { axis, pen, width: room, height: headroom, rem } of surfaces) {
    const [width, height] = extent(head, axis).map((mm) => mm * scale);
    const tile = { axis, index: cursor[axis], x: (room - width) / 2, y: (headroom - height) / 2, width, height };
    paint(pen, head, layers, tile);
    drawCross(pen, head, tile, cursor, rem);
    markSides(pen, axis, tile.x, tile.x + width, headroom / 2, rem);
    drawn.set(pen.canvas, [tile]);
  }
}

function drawMosaic(head, layers, cursor) {
  const { pen, width: room, height: headroom, rem } = prepare(byId("mosaic"));
  const slices = head.high[2] - head.low[2] + 1;
  const count = Math.min(slices, MOST_TILES);
  const [wide, tall] = extent(head, 2);
  const gap = 0.2 * rem;
  let best = { scale: 0, columns: 1 };
  for (let columns = 1; columns <= count; columns++) {
    const rows = Math.ceil(count / columns);
    const scale = Math.min(((room - 3 * rem) / columns - gap) / wide, (headroom / rows - gap) / tall);
    if (scale > best.scale) best = { scale, columns };
  }
  const { scale, columns } = best;
  const [width, height] = [wide * scale, tall * scale];
  const left = (room - columns * (width + gap)) / 2;
  const top = (headroom - Math.ceil(count / columns) * (height + gap) + gap) / 2;
  const tiles = Array.from({ length: count }, (_, number) => ({
    axis: 2,
    index: head.low[2] + Math.floor(((number + 0.5) * slices) / count),
    x: left + (number % columns) * (width + gap),
    y: top + Math.floor(number / columns) * (height + gap),
    width,
    height,
  }));
  pen.strokeStyle = FAINT;
  for (const tile of tiles) {
    paint(pen, head, layers, tile);
    if (tile.index === cursor[2]) pen.strokeRect(tile.x, tile.y, width, height);
    if (tile.x === left) markSides(pen, 2, left, room - left, tile.y + height / 2, rem);
  }
  drawn.set(pen.canvas, tiles);
}

/** `layers` is what lies over the head: {overlay, outlines}. */
export function drawSlices(head, layers, cursor) {
  const thin = head.shape.indexOf(1);
  const axes = thin < 0 ? [0, 1, 2] : [thin];
  PLANES.forEach((name, axis) => { byId(name).hidden = !axes.includes(axis); });
  byId("mosaic").hidden = thin >= 0;
  drawPlanes(axes, head, layers, cursor);
  if (thin < 0) drawMosaic(head, layers, cursor);
}

/** The voxel under a pointer event, or null. */
export function voxelUnder(head, { target, offsetX, offsetY }) {
  for (const { axis, index, x, y, width, height } of drawn.get(target) ?? []) {
    const [right, down] = [(offsetX - x) / width, (offsetY - y) / height];
    if (right < 0 || right >= 1 || down < 0 || down >= 1) continue;
    const [across, up] = IN_PLANE[axis];
    const [columns, rows] = counts(head, axis);
    const voxel = [];
    voxel[axis] = index;
    voxel[across] = head.low[across] + Math.floor(right * columns);
    voxel[up] = head.high[up] - Math.floor(down * rows);
    return voxel;
  }
  return null;
}
