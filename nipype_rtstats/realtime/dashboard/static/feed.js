// The page's copy of the run, and the requests that keep it up to date.
import { Head } from "./head.js";
import { Outline } from "./outlines.js";
import { getBytes, getJson } from "./requests.js";

function decodeMap(bytes) {
  if (!bytes.byteLength) return null;
  const count = (bytes.byteLength - 16) / 5;
  const [cutoff, twoSided] = new Float64Array(bytes, 0, 2);
  const z = new Float32Array(bytes, 16, count);
  return { cutoff, twoSided: twoSided > 0, z, passes: new Uint8Array(bytes, 16 + 4 * count) };
}

export class Feed {
  status = null;
  run = null;
  head = null;
  course = null;
  rows = [];
  maps = [];
  combined = [];
  outlines = [];
  warnings = [];
  #versions = new Map();

  /** `base` is what the paths of this run's results start with. */
  constructor(base = "") {
    this.base = base;
  }

  /** Fetch what is new, with the combined map if that is wanted. Returns whether anything is. */
  async update(contrast, combined) {
    const status = await getJson(`${this.base}status/${this.rows.length}`);
    if (this.status && status.identity !== this.status.identity) {
      location.reload();
      return false;
    }
    const changes = [status.rows.length > 0];
    changes.push(await this.#renew("warnings", status.n_warnings, async () => {
      this.warnings = await getJson(`${this.base}warnings`);
    }));
    if (status.revision) {
      changes.push(await this.#renew("run", status.identity, async () => {
        const run = await getJson(`${this.base}run`);
        this.head = new Head(run, await getBytes(`${this.base}anatomy`));
        this.run = run;
      }));
      if (this.outlines.length < this.run.regions.length) {
        changes.push(await this.#renew("outlines", status.revision, async () => {
          this.outlines = (await getJson(`${this.base}outlines`)).map(([name, offsets]) => (
            new Outline(this.head, offsets, Math.max(this.run.regions.indexOf(name), 0))
          ));
        }));
      }
      if (combined) {
        changes.push(await this.#renew(`combined/${contrast}`, status.revision, async () => {
          const z = new Float32Array(await getBytes(`${this.base}combined/${contrast}`));
          this.combined[contrast] = z.length ? z : null;
        }));
      }
      if (this.run.n_pushed < status.n_pushed) {
        const blocks = await getJson(`${this.base}pushed/${this.run.n_pushed}`);
        for (const block of blocks) this.run.blocks.push(block);
        this.run.n_pushed += blocks.length;
        changes.push(true);
      }
      // After the end there is no server to ask, so the page takes every contrast.
      for (const number of this.run.contrasts.keys()) {
        if (number !== contrast && status.source !== "ended") continue;
        changes.push(await this.#renew(`map/${number}`, status.revision, async () => {
          this.maps[number] = decodeMap(await getBytes(`${this.base}map/${number}`));
        }));
      }
    }
    this.rows.push(...status.rows);
    this.status = status;
    return changes.includes(true);
  }

  /** Fetch the time course of a position in the mask. Returns whether it is new. */
  async updateCourse(position) {
    if (position < 0) return false;
    return this.#renew("voxel", `${position} ${this.status.revision}`, async () => {
      this.course = { position, ...(await getJson(`${this.base}voxel/${position}`)) };
    });
  }

  async #renew(name, version, load) {
    if (this.#versions.get(name) === version) return false;
    await load();
    this.#versions.set(name, version);
    return true;
  }
}
