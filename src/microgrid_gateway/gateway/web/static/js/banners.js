// What is abnormal, across the top of every page, the gravest first.

import { h, mark } from "./dom.js";
import { duration, minuteOf, secondOf } from "./format.js";

const banner = (kind, title, text, link) =>
  h(
    "div",
    { class: `banner ${kind}` },
    mark(kind === "grave" ? "alarm" : kind),
    h("p", null, h("b", { role: kind === "manual" ? "status" : "alert" }, title), " ", text),
    link,
  );

export function banners(state, silentS) {
  if (silentS != null) {
    const shown = state ? ` This is the site as it was at ${secondOf(state.time)}.` : "";
    return banner(
      "grave",
      "No connection to the gateway.",
      `Nothing heard for ${duration(silentS)}.${shown} Retrying.`,
    );
  }
  if (!state) return null;
  const stalled = `No cycle has ended for ${duration(state.stalled_s)}. Setpoints are not renewed, and values may be old.`;
  return [
    state.stalled_s != null && banner("grave", "The control cycle has stalled.", stalled),
    state.outage && outage(state),
    worstAlarm(state),
    state.mode === "manual" && banner("manual", "Manual mode.", manual(state)),
    state.mode === "observe" && banner("manual", "Observing only.", "Nothing is written to any device."),
  ];
}

function manual({ manual_until: until, manual_stays: stays }) {
  if (until && !stays) return `The schedule is set aside until ${minuteOf(until)}.`;
  const batteries = until
    ? `Setpoints return to 0 kW at ${minuteOf(until)}.`
    : "The batteries are told 0 kW.";
  return `The schedule is set aside until an operator changes the mode. ${batteries}`;
}

function outage({ loads, time_left_s: leftS, utility }) {
  const shed = loads.filter((load) => load.shed).map((load) => load.name);
  const facts = [
    utility.breaker === "closed"
      ? "The grid is back, and must stay before control resumes."
      : "The site is islanded.",
    leftS != null && `Stored energy lasts ${duration(leftS)} at this load, without PV.`,
    shed.length > 0 && `Shed: ${shed.join(", ")}.`,
  ];
  return banner("alarm", "Grid outage.", facts.filter(Boolean).join(" "));
}

function worstAlarm(state) {
  const active = state.alarms.filter((alarm) => !alarm.cleared && !(state.outage && alarm.key === "outage"));
  if (!active.length) return null;
  const { severity, message, acknowledged_by: by } = active[0];
  const link = h("a", { href: "#/alarms" }, active.length > 1 ? `All ${active.length} alarms` : "Alarms");
  return banner(
    severity,
    severity === "alarm" ? "Alarm." : "Warning.",
    by ? `${message} (acknowledged by ${by})` : message,
    link,
  );
}
