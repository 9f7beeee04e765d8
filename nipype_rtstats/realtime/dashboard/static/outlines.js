// The regions' edges on a slice, in the colours of their time courses.
import { LINES } from "./colours.js";

/** A region, from its voxels' offsets. Each slice's edge is traced when it is first drawn. */
export class Outline {
  #edges = new Map();

  constructor(head, offsets, number) {
    this.head = head;
    this.offsets = new Set(offsets);
    this.colour = LINES[number % LINES.length];
  }

  /** The sides that part the region from the rest, as [x0, y0, x1, y1] in voxels. */
  edge(axis, index, [across, up]) {
    const key = `${axis} ${index}`;
    if (this.#edges.has(key)) return this.#edges.get(key);
    const { shape, strides } = this.head;
    const along = (offset, a) => Math.floor(offset / strides[a]) % shape[a];
    const sides = [];
    for (const offset of this.offsets) {
      if (along(offset, axis) !== index) continue;
      const [x, y] = [along(offset, across), along(offset, up)];
      if (x === 0 || !this.offsets.has(offset - strides[across])) sides.push([x, y, x, y + 1]);
      if (x === shape[across] - 1 || !this.offsets.has(offset + strides[across])) sides.push([x + 1, y, x + 1, y + 1]);
      if (y === 0 || !this.offsets.has(offset - strides[up])) sides.push([x, y, x + 1, y]);
      if (y === shape[up] - 1 || !this.offsets.has(offset + strides[up])) sides.push([x, y + 1, x + 1, y + 1]);
    }
    this.#edges.set(key, sides);
    return sides;
  }
}

export function drawOutlines(pen, head, outlines, { axis, index, x, y, width, height }, plane) {
  const [wide, tall] = plane.map((a, n) => [width, height][n] / (head.high[a] - head.low[a] + 1));
  const place = (i, j) => [x + (i - head.low[plane[0]]) * wide, y + (head.high[plane[1]] + 1 - j) * tall];
  const thickness = Math.min(Math.max(wide / 2, 1), 2.5);
  pen.save();
  pen.beginPath();
  pen.rect(x - thickness, y - thickness, width + 2 * thickness, height + 2 * thickness);
  pen.clip();
  pen.lineCap = "square";
  // A dark rim keeps the line apart from a map of its own colour.
  for (const rim of [true, false]) {
    for (const outline of outlines) {
      pen.beginPath();
      for (const [x0, y0, x1, y1] of outline.edge(axis, index, plane)) {
        pen.moveTo(...place(x0, y0));
        pen.lineTo(...place(x1, y1));
      }
      pen.strokeStyle = rim ? "#000" : outline.colour;
      pen.lineWidth = rim ? 1.8 * thickness : thickness;
      pen.stroke();
    }
  }
  pen.restore();
}
