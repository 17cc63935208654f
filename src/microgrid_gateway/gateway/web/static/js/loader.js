// Keeps stored data on a page up to date, without asking for it at every poll.

import { get } from "./api.js";
import { h } from "./dom.js";

const LEAST_GAP_MS = 900;
const MOST_GAP_MS = 30_000;

/** `load(path, revision)` fetches when either has changed, and now and then anyway; `problem` says if that fails. */
export function loader(onData) {
  const problem = h("p", { class: "problem", role: "alert" });
  let wanted, loadedRevision, askedAt = -Infinity, turn = 0, busy = false;

  async function load(path, revision) {
    const waited = performance.now() - askedAt;
    const due = waited > (revision === loadedRevision ? MOST_GAP_MS : LEAST_GAP_MS);
    if (path === wanted && (busy || !due)) return;
    const mine = ++turn;
    [wanted, askedAt, busy] = [path, performance.now(), true];
    const answer = await get(path).catch((error) => error);
    if (mine !== turn) return;
    const failed = answer instanceof Error;
    [busy, loadedRevision] = [false, failed ? Symbol("try again") : revision];
    problem.textContent = failed ? `This could not be loaded. ${answer.message}` : "";
    if (!failed) await onData(answer);
  }

  return { load, problem };
}
