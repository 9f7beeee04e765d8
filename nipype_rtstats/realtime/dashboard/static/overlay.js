// Which voxels are coloured, and what that is worth.
import { fixed } from "./dom.js";

/** Threshold a map at a `chosen` z, or with null take the analysis' own verdicts. */
export function makeOverlay(map, chosen) {
  if (!map) return null;
  const { z, twoSided } = map;
  const shown = chosen === null
    ? map.passes
    : Uint8Array.from(z, (value) => (twoSided ? Math.abs(value) : value) >= chosen);
  let [count, peak, largest, least] = [0, -1, 0, chosen ?? Math.max(map.cutoff, 0)];
  for (let position = 0; position < z.length; position++) {
    if (!shown[position]) continue;
    const size = Math.abs(z[position]);
    count++;
    if (size > largest) [largest, peak] = [size, position];
    // A voxel that an anytime threshold has declared stays, even if its z falls.
    least = Math.min(least, size);
  }
  return { z, shown, twoSided, count, peak, least, top: Math.max(largest, least + 1) };
}

/** The position of the largest z, whether or not it passes. */
export function strongest({ z, twoSided }) {
  const size = (position) => (twoSided ? Math.abs(z[position]) : z[position]);
  return z.reduce((best, _, position) => (size(position) > size(best) ? position : best), 0);
}

export function describeThreshold(run, map, chosen, combined) {
  if (!run.contrasts.length) return { valid: true, text: "Monitoring only: there are no events to model." };
  if (!map && combined) return { valid: true, text: "There is no combined map of this contrast yet." };
  if (!map) return { valid: true, text: "This contrast cannot be estimated yet." };
  const size = map.twoSided ? "|z|" : "z";
  if (chosen !== null) {
    const text = `${size} ≥ ${fixed(chosen, 1)}, your choice: uncorrected, and not valid under repeated looks.`;
    return { valid: false, text: combined ? `With earlier runs. ${text}` : text };
  }
  const cutoff = Number.isFinite(map.cutoff)
    ? `${size} ≥ ${run.anytime ? "about " : ""}${fixed(map.cutoff, 2)}`
    : "no z is enough yet";
  const verdict = run.anytime ? "Valid under repeated looks." : "Holds for one look: not valid under repeated looks.";
  // Otherwise colours below the cutoff would look like a mistake.
  const memory = run.anytime && !run.threshold.startsWith("anytime-fdr") ? " Declared voxels stay." : "";
  return { valid: run.anytime, text: `${run.threshold} (${cutoff}). ${verdict}${memory}` };
}
