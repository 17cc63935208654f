// The site's name, the tabs, the site's clock and the user.

import { post } from "./api.js";
import { h } from "./dom.js";
import { calendar, capital, dayOf, secondOf, zoneOf } from "./format.js";
import { refresh } from "./link.js";
import { askToSignIn } from "./prompts.js";

export function header(state, pages, current) {
  const { site, simulation, time, timezone, user } = state;
  const tab = (name) =>
    h(
      "a",
      { href: `#/${name}`, "aria-current": name === current && "page" },
      capital(name),
      name === "alarms" && alarmCount(state.alarms),
    );
  return [
    h(
      "div",
      { class: "site" },
      h("img", { src: "/hmi/static/icon.svg", alt: "" }),
      h("h1", { title: site }, site),
      simulation &&
        h("span", { class: "simulated label", title: `A virtual plant: ${simulation}` }, "Simulated"),
    ),
    h("nav", { "aria-label": "Pages" }, pages.map(tab)),
    h(
      "p",
      { class: "clock quiet", title: `The gateway's clock, in ${timezone}` },
      calendar(dayOf(time), { weekday: "short", day: "numeric", month: "short", year: "numeric" }),
      h("b", null, secondOf(time)),
      zoneOf(time),
    ),
    h(
      "div",
      { class: "user" },
      h("span", { hidden: !user, title: user && `Role: ${user.role}` }, user?.name),
      h("button", { onclick: user ? signOut : askToSignIn }, user ? "Sign out" : "Sign in"),
    ),
  ];
}

function alarmCount(alarms) {
  const [worst] = alarms;
  return (
    worst && h("span", { class: `count of-${worst.cleared ? "cleared" : worst.severity}` }, alarms.length)
  );
}

// If this fails the header goes on showing the user, which is the truth.
const signOut = () => post("sign-out").then(refresh, refresh);
