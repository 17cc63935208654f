// Keeps stored data on a page up to date, without asking for it at every poll.

import { get } from "./api.js";
import { h, show } from "./dom.js";

const LEAST_GAP_MS = 900;
const MOST_GAP_MS = 30_000;

/** The bills change with each step, and when an engineer sets a peak. */
export const billRevision = ({ step, utility, charges }) =>
  [step, utility.month_peak_kw, ...charges.map((each) => each.peak_kw)].join();

/** `load(path, revision)` fetches when either has changed, and now and then anyway; `problem` says if that fails. */
export function loader(onData) {
  const problem = h("p", { class: "problem", role: "alert" });
  let wanted,
    loadedRevision,
    askedAt = -Infinity,
    turn = 0,
    busy = false;

  async function load(path, revision) {
    const waited = performance.now() - askedAt;
    const due = waited > (revision === loadedRevision ? MOST_GAP_MS : LEAST_GAP_MS);
    if (path === wanted && (busy || !due)) return;
    const mine = ++turn;
    [wanted, askedAt, busy] = [path, performance.now(), true];
    let failure;
    try {
      const data = await get(path);
      if (mine === turn) await onData(data);
    } catch (error) {
      failure = `This could not be loaded. ${error.message}`;
    }
    if (mine !== turn) return;
    [busy, loadedRevision] = [false, failure ? Symbol("try again") : revision];
    show(problem, failure);
  }

  return { load, problem };
}
