// The figures around the diagram. One that cannot be trusted is a dash or a reason, never a number.

import { h, mark, svg } from "../dom.js";
import { UNKNOWN, capital, duration, kw, number, price, rating, shortDay, signed } from "../format.js";
import { table } from "../table.js";
import { peakButton, serviceButton } from "./upkeep.js";

const row = (name, value, tone) =>
  h("div", { class: "row" }, h("span", null, name), h("span", { class: tone }, value));

function gauge(pct, limitsPct, tone) {
  const bar = (look, width) =>
    svg("rect", { class: look, y: "25%", height: "50%", width: `${width}%`, rx: 2 });
  return svg(
    "svg",
    { class: `gauge ${tone || ""}`, "aria-hidden": "true" },
    bar("track", 100),
    pct != null && bar("level", Math.min(Math.max(pct, 0), 100)),
    limitsPct.map((at) => svg("line", { x1: `${at}%`, x2: `${at}%`, y1: 0, y2: "100%" })),
  );
}

export function headline({ reason, mode, flag, inputs, losses }) {
  // The reason ends with what is lost, which gets a line of its own here.
  const action = reason.replace(` Degraded: ${losses.map(({ text }) => text).join("; ")}.`, "");
  const lost = losses.map(({ text }) => text).filter((text) => !action.includes(text));
  const doubtful = inputs.filter((input) => input.doubt).length;
  const item = (name, value, tone) =>
    h("div", null, h("dt", { class: "label" }, name), h("dd", { class: tone }, tone && mark(tone), value));
  return [
    h(
      "div",
      { class: "why" },
      h("p", { class: "reason" }, action.replace(/(\d) (kW|%)/g, "$1\u00a0$2")),
      lost.length > 0 &&
        h(
          "p",
          { class: "losses warning" },
          mark("warning"),
          h("b", null, " Degraded: "),
          `${lost.join("; ")}.`,
        ),
    ),
    h(
      "dl",
      { class: "status" },
      item("Mode", capital(mode), mode !== "automatic" && "manual"),
      flag
        ? item("Flag", losses.length ? "1 · Degraded" : "1 · Valid", losses.length > 0 && "warning")
        : item("Flag", "0 · Not valid", mode === "observe" ? "manual" : "alarm"),
      item(
        "Data",
        doubtful ? `${doubtful} of ${inputs.length} doubtful` : "All good",
        doubtful > 0 && "alarm",
      ),
    ),
  ];
}

export function batteries(state) {
  const battery = (each) => {
    const [low, high] = each.soft_pct;
    // Control aims at the soft limits themselves, so only a clear step beyond one is abnormal.
    const tone = each.soc_pct != null && (each.soc_pct < low - 1 || each.soc_pct > high + 1) && "warning";
    return h(
      "section",
      null,
      row(
        `${each.name} · ${number(each.capacity_kwh)} kWh`,
        each.soc_doubt
          ? h("span", { class: "figure alarm" }, capital(each.soc_doubt))
          : h("span", { class: `figure ${tone || ""}` }, number(each.soc_pct, 1), h("small", null, " %")),
      ),
      gauge(each.soc_pct, each.soft_pct, tone),
      row("Setpoint", ...setpoint(state, each)),
      row("Day-ahead plan", order(each.planned_kw)),
      state.losses
        .filter(({ part, what }) => part === each.name && what !== "service")
        .map(({ text }) => h("p", { class: "note" }, `${text}.`)),
      serviceButton(state, each),
    );
  };
  return [h("h2", { class: "label" }, "State of charge"), state.batteries.map(battery)];
}

/** What a battery is told, and how abnormal that is. */
function setpoint({ outage, mode }, battery) {
  if (!battery.in_service) return [[mark("warning"), " Out of service"], "warning"];
  if (outage) return ["Balancing the island"];
  if (battery.out_of_use) return [[mark("alarm"), " Out of use"], "alarm"];
  return [order(battery.setpoint_kw), mode === "manual" && "manual"];
}

function order(valueKw) {
  if (valueKw == null) return UNKNOWN;
  return Math.abs(valueKw) < 0.05
    ? "Rest"
    : `${valueKw > 0 ? "Discharge" : "Charge"} ${kw(Math.abs(valueKw))}`;
}

export function utility(state, bills) {
  const { utility, period, price_per_kwh: perKwh, price_is_guessed: isGuessed, currency } = state;
  const { month_peak_kw: peakKw, contracted_kw: contractKw, deviation_kw: deviationKw } = utility;
  const money = (amount) => (amount == null ? UNKNOWN : `${number(amount, 2)} ${currency}`);
  const { first_day: firstDay } = state.billing_period;
  const since = firstDay.endsWith("-01") ? "this month" : `since ${shortDay(firstDay)}`;
  return [
    h("h2", { class: "label" }, "Utility"),
    row("Against the plan", deviationKw == null ? UNKNOWN : `${signed(deviationKw, 1)} kW`),
    row(
      "Month's peak",
      [kw(peakKw), h("span", { class: "quiet" }, ` of ${rating(contractKw)}`)],
      peakKw > contractKw && "warning",
    ),
    isGuessed
      ? row("Price", [mark("warning"), ` Guessed: ${price(perKwh, currency)}`], "warning")
      : row(period ? `Price, ${period}` : "Price", price(perKwh, currency)),
    row(`Bill ${since}`, money(bills?.bill)),
    state.batteries.length > 0 && row(`Saved ${since}`, money(bills?.saving)),
    peakButton(state),
  ];
}

const INPUT_COLUMNS = [
  { title: "Point", kind: "point", cell: (input) => input.ref },
  { title: "Description", kind: "text", cell: (input) => input.description },
  {
    title: "Value",
    kind: "number",
    cell: ({ value, unit }) =>
      typeof value === "number" ? `${number(value, 1)} ${unit}` : (value ?? UNKNOWN),
  },
  {
    title: "Last good",
    kind: "number",
    cell: ({ age_s: ageS }) => (ageS == null ? "never" : `${duration(ageS)} ago`),
  },
  {
    title: "Quality",
    kind: "short",
    cell: ({ doubt, asleep }) => (doubt ? [mark("alarm"), capital(doubt)] : asleep ? "Asleep" : "Good"),
    tone: ({ doubt }) => doubt && "alarm",
  },
];

export const measurements = ({ inputs }) => table("Measurements", INPUT_COLUMNS, inputs);
