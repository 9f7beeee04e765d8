// Colours that stay apart with any kind of colour vision, and the colour bar.
import { fixed, prepare } from "./dom.js";

// After Okabe and Ito, with white for their black.
export const LINES = ["#56b4e9", "#e69f00", "#ffffff", "#cc79a7", "#009e73", "#f0e442"];
export const BLOCKS = ["#009e73", "#cc79a7", "#f0e442", "#0072b2", "#d55e00", "#bbbbbb", "#56b4e9", "#e69f00"];
export const ALARM = "#ffb000";
export const FAINT = "#aab4c0";

// As in the report: blue against orange, each growing lighter.
const POSITIVE = [[224, 90, 0], [255, 242, 122]];
const NEGATIVE = [[31, 111, 224], [184, 240, 255]];

export function colourOf(z, { least, top }) {
  const share = Math.min(Math.max((Math.abs(z) - least) / (top - least), 0), 1);
  const [weak, strong] = z < 0 ? NEGATIVE : POSITIVE;
  return weak.map((start, channel) => start + share * (strong[channel] - start));
}

export function drawBar(canvas, overlay) {
  const { pen, width, height, rem } = prepare(canvas);
  if (!overlay || !Number.isFinite(overlay.least)) return;
  const { least, top, twoSided } = overlay;
  const low = twoSided ? -top : 0;
  const [left, span] = [1.6 * rem, width - 3.2 * rem];
  for (let x = 0; x < span; x++) {
    const z = low + (x / span) * (top - low);
    pen.fillStyle = Math.abs(z) < least ? "#444" : `rgb(${colourOf(z, overlay).join()})`;
    pen.fillRect(left + x, 0, 2, 0.42 * height);
  }
  pen.fillStyle = "#fff";
  pen.fillText("z", 0.6 * rem, 0.22 * height);
  // The threshold's labels step aside from zero and from the ends, so that all can be read.
  const place = (z) => left + ((z - low) / (top - low)) * span;
  const inner = Math.min(Math.max(place(least), place(0) + 1.3 * rem), place(top) - 2.6 * rem);
  const labels = [[least, inner], [top, place(top)]];
  if (twoSided) labels.push([-least, width - inner], [-top, left]);
  for (const [z, x] of labels) pen.fillText(fixed(z, 1), x, 0.75 * height);
}
