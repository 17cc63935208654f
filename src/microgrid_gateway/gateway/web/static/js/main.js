// Shows the page that the address names, and hands it each new state.

import { banners } from "./banners.js";
import { h, show } from "./dom.js";
import { header } from "./header.js";
import { follow } from "./link.js";
import { alarmsPage } from "./pages/alarms.js";
import { analysisPage } from "./pages/analysis.js";
import { auditPage } from "./pages/audit.js";
import { forecastsPage } from "./pages/forecasts.js";
import { nowPage } from "./pages/now.js";
import { schedulePage } from "./pages/schedule.js";

// A page is made once and kept. It is { root, update(state, argument) }, the argument being as in #/schedule/2026-03-10.
const PAGES = new Map([
  ["now", nowPage],
  ["schedule", schedulePage],
  ["forecasts", forecastsPage],
  ["analysis", analysisPage],
  ["alarms", alarmsPage],
  ["audit", auditPage],
]);

const made = new Map();
let last = [];

function render(state, silentS) {
  last = [state, silentS];
  show(document.getElementById("banners"), banners(state, silentS));
  document.body.classList.toggle("lost", silentS != null);
  document.body.classList.toggle("stalled", state?.stalled_s != null);
  if (!state) return;

  const [, wanted, argument] = location.hash.split("/");
  const name = PAGES.has(wanted) ? wanted : "now";
  show(document.getElementById("header"), header(state, [...PAGES.keys()], name));
  document.title = `${silentS == null ? "" : "No connection · "}${state.site} · microgrid-gateway`;

  if (!made.has(name)) made.set(name, PAGES.get(name)());
  const page = made.get(name),
    main = document.getElementById("page");
  if (!page.root.isConnected) {
    main.replaceChildren(page.root);
    scrollTo(0, 0);
  }
  page.update(state, argument);
}

document.getElementById("page").append(h("p", { class: "nothing" }, "Connecting to the gateway…"));
history.replaceState(null, "", `/${location.hash}`); // drops the query that the sign-in page adds
addEventListener("hashchange", () => render(...last));
follow(render);
