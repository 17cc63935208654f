// Asks the gateway for the present once a second, and judges the connection by the browser's own stopwatch.

import { get, useToken } from "./api.js";

const EVERY_MS = 1000;
const LOST_AFTER_MS = 4000;

let state,
  heardAt = performance.now(),
  asked = 0,
  answered = 0,
  listener;

export const isLost = () => performance.now() - heardAt > LOST_AFTER_MS;

function tell() {
  listener(state, isLost() ? (performance.now() - heardAt) / 1000 : null);
}

/** Asks at once, as after a command. */
export async function refresh() {
  const turn = ++asked;
  let fresh;
  try {
    fresh = await get("now", LOST_AFTER_MS);
  } catch (error) {
    if (error.status === 401) location.reload(); // to the sign-in page
    return;
  }
  if (turn < answered) return;
  if (state && state.version !== fresh.version) location.reload();
  [state, heardAt, answered] = [fresh, performance.now(), turn];
  useToken(state.user?.token);
  tell();
}

/** The listener gets the last state, if there is one, and the seconds of silence once the link is lost. */
export async function follow(onChange) {
  listener = onChange;
  setInterval(() => isLost() && tell(), EVERY_MS / 2);
  document.addEventListener("visibilitychange", refresh); // a hidden tab's timers are slowed
  for (;;) {
    await refresh().catch(reportError);
    await new Promise((resume) => setTimeout(resume, EVERY_MS));
  }
}
