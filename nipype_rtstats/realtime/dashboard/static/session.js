// A session's strip: its runs, the data so far, and what the operator can do.
import { byId, element, fixed, setText } from "./dom.js";
import { getJson, post } from "./requests.js";

const COUNTED = ["done", "running"];
const REPLY_MS = 8000;
const CONFIRM_MS = 10000;

const title = ({ number, name }) => (number ? `${number} · ${name}` : name);

function measures(run) {
  if (!run.n_frames) return run.problem;
  const motion = run.mean_displacement === null ? [] : [`FD ${fixed(run.mean_displacement, 2)} mm`];
  return [...motion, `${fixed(run.low_motion_minutes, 1)} min`].join(" · ");
}

export class Session {
  /** Undefined until the server has answered; null if it serves a single run. */
  state = undefined;
  #pinned = null;
  #replyTimer = null;
  #inView = null;
  #unconfirmed = null;

  constructor(onChange) {
    byId("runs").addEventListener("click", ({ target }) => {
      const number = Number(target.closest("button")?.dataset.number);
      if (!number) return;
      this.#pinned = number === this.state.current ? null : number;
      onChange();
    });
    byId("back").addEventListener("click", () => {
      this.#pinned = null;
      onChange();
    });
    for (const action of ["repeat", "skip"]) {
      // The second half of a double click is no confirmation.
      byId(action).addEventListener("click", ({ detail }) => detail > 1 || this.#ask(action).then(onChange));
    }
  }

  async update() {
    if (this.state === null) return;
    const state = await getJson("session");
    if (this.state && state?.identity !== this.state.identity) location.reload();
    else this.state = state;
  }

  /** The run on show, if there is one. */
  get run() {
    const wanted = this.#pinned ?? this.state?.current;
    return this.state?.runs.find((run) => run.number && run.number === wanted);
  }

  /** Whether the run on show can be seen together with earlier ones. */
  get combines() {
    const { run } = this;
    const earlier = (other) => other.task === run.task && other.number < run.number && other.state === "done";
    return Boolean(run?.combines && this.state.runs.some(earlier));
  }

  /** Whether the page follows the scanner, and the next run is still to come. */
  get between() {
    return Boolean(this.state) && !this.state.ended && this.#pinned === null;
  }

  #awaitsConfirmation(asked) {
    return this.#unconfirmed?.asked === asked && performance.now() < this.#unconfirmed.until;
  }

  async #ask(action) {
    // Neither can be undone, so each takes a second click, while it still names the same run.
    const { asked } = byId(action).dataset;
    if (!this.#awaitsConfirmation(asked)) {
      this.#unconfirmed = { asked, until: performance.now() + CONFIRM_MS };
      return;
    }
    this.#unconfirmed = null;
    const { ok, text } = await post(action);
    setText(byId("reply"), ok ? `${asked}: accepted.` : text);
    byId("reply").className = ok ? "" : "alarm";
    clearTimeout(this.#replyTimer);
    this.#replyTimer = setTimeout(() => setText(byId("reply"), ""), REPLY_MS);
  }

  show(online) {
    if (!this.state) return;
    const { runs, ended, current } = this.state;
    byId("session").hidden = false;
    const minutes = runs.filter((run) => COUNTED.includes(run.state)).reduce((sum, run) => sum + run.low_motion_minutes, 0);
    setText(byId("minutes").querySelector("b"), `${fixed(minutes, 1)} min`);
    this.#showRuns(online);

    const last = runs.findLast((run) => run.number && run.state !== "waiting");
    const next = runs.find((run) => ["waiting", "planned"].includes(run.state));
    // The token is the first part of the address.
    const allowed = location.pathname.lastIndexOf("/") > 0;
    for (const [id, verb, run] of [["repeat", "Repeat", last], ["skip", "Skip", next]]) {
      const asked = byId(id).dataset.asked = run ? `${verb} ${run.name}` : verb;
      const unconfirmed = this.#awaitsConfirmation(asked);
      setText(byId(id), unconfirmed ? `Confirm: ${asked}` : asked);
      byId(id).classList.toggle("alarm", unconfirmed);
      Object.assign(byId(id), { hidden: ended || !allowed, disabled: !run || !online });
    }
    byId("standing").hidden = allowed && !ended;
    setText(byId("standing"), ended ? "The session has ended." : "View only: the address lacks its token.");
    byId("earlier").hidden = this.#pinned === null || this.#pinned === current || !online;
    if (this.run) setText(byId("earlier").querySelector("span"), `This is an earlier run: ${title(this.run)}.`);
  }

  /** The buttons are kept and rewritten, since a click on one that is replaced would be lost. */
  #showRuns(online) {
    const [list, { runs }, shown] = [byId("runs"), this.state, this.run];
    while (list.children.length > runs.length) list.lastChild.remove();
    while (list.children.length < runs.length) {
      list.appendChild(element("button")).append(element("b"), element("span"), element("small"));
    }
    runs.forEach((run, n) => {
      const button = list.children[n];
      const state = run.n_frames ? `${run.state}, ${run.n_frames} frames` : run.state;
      [title(run), state, measures(run)].forEach((text, line) => setText(button.children[line], text));
      Object.assign(button, { className: run.state, disabled: !run.viewable || !online, title: run.problem });
      button.dataset.number = run.number ?? "";
      button.setAttribute("aria-pressed", run === shown);
    });
    const active = runs.findLastIndex((run) => run.number);
    if (active !== this.#inView) list.children[active]?.scrollIntoView({ block: "nearest", inline: "center" });
    this.#inView = active;
  }
}
