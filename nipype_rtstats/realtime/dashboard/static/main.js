// Joins the feed, the controls and the views.
import { drawBar } from "./colours.js";
import { byId, fixed, setText } from "./dom.js";
import { Feed } from "./feed.js";
import { describeThreshold, makeOverlay } from "./overlay.js";
import { drawSlices, voxelUnder } from "./slices.js";
import { showMeasures, showProgress, showSource, showWarnings } from "./tiles.js";
import { drawTraces, REGIONS_AT_ONCE } from "./traces.js";

const POLL_MS = 200;
const RETRY_MS = 1000;

const feed = new Feed();
let link = "open";
let cursor = null;
let wake = () => {};

const contrast = () => Math.max(byId("contrast").selectedIndex, 0);
const chosenCutoff = () => (byId("threshold").value === "chosen" ? byId("cutoff").valueAsNumber : null);

function setUp({ run, head }) {
  cursor = head.centre;
  byId("contrast").replaceChildren(...run.contrasts.map((name) => new Option(name)));
  for (let first = 0; first < run.regions.length; first += REGIONS_AT_ONCE) {
    byId("region-group").add(new Option(`from ${run.regions[first]}`, first));
  }
  document.body.classList.toggle("monitoring", !run.contrasts.length);
  byId("active").hidden = !run.contrasts.length;
  byId("region-group").hidden = run.regions.length <= REGIONS_AT_ONCE;
  byId("region-chart").hidden = !run.regions.length;
  byId("motion-chart").hidden = byId("displacement-chart").hidden = !run.realign;
  byId("stopping").hidden = !run.stop_on;
  // Percent change needs a baseline and a task.
  if (!run.contrasts.length) byId("region-value").value = "mean";
}

/** Threshold the chosen map, and move the cursor to its peak if that is wanted. */
function aim() {
  if (!cursor) setUp(feed);
  const overlay = makeOverlay(feed.maps[contrast()], chosenCutoff());
  if (byId("follow").checked && overlay?.peak >= 0) cursor = feed.head.voxelOf(overlay.peak);
  return overlay;
}

function draw() {
  showWarnings(feed.warnings);
  const { run, head } = feed;
  if (!run || !feed.status) return;
  const overlay = aim();
  const position = head.positionOf(cursor);
  const { valid, text } = describeThreshold(run, feed.maps[contrast()], chosenCutoff());
  setText(byId("validity"), text);
  byId("validity").classList.toggle("good", valid);
  byId("cutoff").hidden = chosenCutoff() === null;
  const place = head.millimetres(cursor).map((mm) => fixed(mm, 1)).join(", ");
  const value = overlay && position >= 0 ? ` · z = ${fixed(overlay.z[position], 2)}` : "";
  setText(byId("place"), `RAS (${place}) mm${value}`);
  showMeasures(feed, overlay);
  drawSlices(head, overlay, cursor);
  drawBar(byId("bar"), overlay);
  drawTraces(feed, position, link === "open");
}

/** One request at a time, so that a slow page skips maps and never queues them. */
async function poll() {
  const before = link;
  let changed = false;
  try {
    changed = await feed.update(contrast());
    if (feed.run) {
      if (changed) aim();
      changed = (await feed.updateCourse(feed.head.positionOf(cursor))) || changed;
    }
    link = feed.status.closing && feed.rows.length >= feed.status.n_rows ? "closed" : "open";
  } catch {
    link = feed.status?.source === "ended" ? "closed" : "lost";
  }
  showSource(feed.status, link);
  showProgress(feed);
  if (changed || link !== before) draw();
}

function react() {
  draw();
  wake();
}

byId("maps").addEventListener("click", (event) => {
  const voxel = feed.head && voxelUnder(feed.head, event);
  if (!voxel) return;
  cursor = voxel;
  byId("follow").checked = false;
  react();
});
document.addEventListener("input", react);
new ResizeObserver(draw).observe(document.querySelector("main"));

while (link !== "closed") {
  await poll();
  await new Promise((resolve) => {
    wake = resolve;
    setTimeout(resolve, link === "lost" ? RETRY_MS : POLL_MS);
  });
}
