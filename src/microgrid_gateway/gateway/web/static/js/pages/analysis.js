// Analysis: the days of a billing period, or the periods of a year. A period is named after its first month.

import { barChart } from "../charts/bars.js";
import { h, show } from "../dom.js";
import { calendar, longDay, number, rating, shortDay } from "../format.js";
import { billRevision, loader } from "../loader.js";
import { table } from "../table.js";

const isMonth = (period) => period.length === 7;
const named = (period) => (isMonth(period) ? calendar(period, { month: "long", year: "numeric" }) : period);
const lowTone = (pct) => pct != null && pct < 95 && "warning";
const go = (period) => (location.hash = `#/analysis/${period}`);

export function analysisPage() {
  const [title, views] = [h("h2"), h("div", { class: "segments", role: "group", "aria-label": "Rows" })];
  const choice = h("select", { "aria-label": "Period", onchange: () => go(choice.value) });
  const download = h("a", { class: "button", download: true }, "Export CSV");
  const [tiles, rows, note] = [
    h("div", { class: "tiles" }),
    h("div", { class: "panel" }),
    h("p", { class: "note" }),
  ];
  const parts = h("div", { class: "panel", hidden: true });
  const [bills, peaks] = [barChart(), barChart()];
  const charts = h("div", { class: "pair", hidden: true }, bills.root, peaks.root);
  let site;

  const { load, problem } = loader((report) => {
    const { period, total, months } = report,
      daily = isMonth(period),
      year = period.slice(0, 4);
    const view = (name, pressed, target) =>
      h("button", { "aria-pressed": String(pressed), onclick: () => go(target) }, name);
    const days = daily && report.billing_day > 1 && [report.slots[0], report.slots.at(-1)].map(shortDay);
    show(title, named(period), days && h("span", { class: "quiet" }, ` · ${days.join(" to ")}`));
    show(
      views,
      view(
        "By day",
        daily,
        daily ? period : (months.findLast((month) => month.startsWith(year)) ?? `${year}-01`),
      ),
      view("By month", !daily, year),
    );
    const periods = new Set([period, ...months.map((month) => month.slice(0, period.length))]);
    show(
      choice,
      [...periods]
        .sort()
        .reverse()
        .map((each) => h("option", { value: each }, named(each))),
    );
    choice.value = period;
    download.href = `/hmi/analysis.csv?${query(period)}`;

    show(tiles, report.rows.length > 0 && summary(total, report, site));
    show(
      rows,
      table(
        "Figures",
        columns(report, site),
        report.rows.toReversed(),
        "Nothing has been recorded in this period.",
      ),
    );
    parts.hidden = !(report.parts?.length > 1);
    show(parts, !parts.hidden && table("Parts of the bill", partColumns(site), report.parts));
    show(note, footnote(report, site));
    charts.hidden = !report.rows.length;
    return drawCharts(report);
  });

  function drawCharts(report) {
    const { period, slots, contracted_kw: limit } = report;
    const labels = slots.map((slot) =>
      calendar(slot, isMonth(period) ? { day: "numeric" } : { month: "short" }),
    );
    const values = (key) =>
      slots.map((slot) => report.rows.find((row) => row.period === slot)?.[key] ?? null);
    const bars = [{ name: "Bill", look: "bar", values: values("bill") }];
    if (site.batteries.length)
      bars.unshift({ name: "Without battery", look: "bar pale", values: values("bill_without_battery") });
    const peak = { name: "Highest quarter-hour", look: "bar", values: values("peak_kw") };
    return Promise.all([
      bills.show({ title: "Bill", unit: site.currency, labels, bars }),
      peaks.show({
        title: "Peak import",
        unit: `kW, contract ${rating(limit)}`,
        labels,
        bars: [peak],
        limit,
      }),
    ]);
  }

  function update(state, argument) {
    site = state;
    const running = state.billing_period.name,
      period = /^\d{4}(-\d\d)?$/.test(argument) ? argument : running;
    load(`analysis?${query(period)}`, running.startsWith(period) ? billRevision(state) : "past");
  }

  const toolbar = h("div", { class: "toolbar" }, title, views, choice, download);
  return { root: h("div", { class: "stack" }, toolbar, problem, tiles, charts, parts, rows, note), update };
}

const query = (period) => `${isMonth(period) ? "month" : "year"}=${period}`;

function summary(total, report, { currency }) {
  const tile = (name, value, unit, note, tone) =>
    h(
      "div",
      { class: "panel" },
      h("h3", { class: "label" }, name),
      h("p", { class: `figure ${tone || ""}` }, value, h("small", null, ` ${unit}`)),
      h("p", { class: "note" }, note),
    );
  const { contracted_kw: contractKw } = report;
  return [
    tile("Bill", number(total.bill, 2), currency, `${number(total.bill_without_battery, 2)} without battery`),
    tile("Saving", number(total.saving, 2), currency, `with ${number(total.cycles, 1)} battery cycles`),
    tile(
      "Peak",
      number(total.peak_kw, 1),
      "kW",
      `of ${rating(contractKw)} contracted`,
      total.peak_kw > contractKw && "warning",
    ),
    tile("Deviation", number(total.deviation_kw, 1), "kW", "mean, from the plan"),
    tile("Load forecast", number(total.load_error_kw, 1), "kW", "mean day-ahead error"),
    tile(
      "Availability",
      number(total.availability_pct, 1),
      "%",
      "of the time with flag 1",
      lowTone(total.availability_pct),
    ),
  ];
}

function partColumns({ currency, batteries }) {
  const money = (title, amount) => ({ title, unit: currency, kind: "number", cell: (part) => number(amount(part), 2) });
  const demand = (title, key) => ({
    title,
    unit: "kW",
    kind: "number",
    cell: (part) => part[key] != null && number(part[key], 1),
  });
  const hasBattery = batteries.length > 0;
  return [
    { title: "Part of the bill", kind: "text", cell: (part) => part.name },
    money("Bill", (part) => part.actual),
    hasBattery && money("No battery", (part) => part.without_battery),
    hasBattery && money("Saving", (part) => part.without_battery - part.actual),
    demand("Billed demand", "billed_kw"),
    hasBattery && demand("No battery", "billed_without_battery_kw"),
  ].filter(Boolean);
}

function columns({ period, contracted_kw: contractKw }, { currency, batteries, pv }) {
  const figure = (title, unit, key, digits, tone) => ({
    title,
    unit,
    kind: "number",
    cell: (row) => number(row[key], digits),
    tone,
  });
  const link = ({ period: slot }) =>
    isMonth(period)
      ? h(
          "a",
          { href: `#/schedule/${slot}` },
          calendar(slot, { weekday: "short", day: "numeric", month: "short" }),
        )
      : h("a", { href: `#/analysis/${slot}` }, calendar(slot, { month: "long" }));
  const hasBattery = batteries.length > 0;
  return [
    { title: isMonth(period) ? "Day" : "Month", kind: "short", cell: link },
    figure("Bill", currency, "bill", 2),
    hasBattery && figure("No battery", currency, "bill_without_battery", 2),
    hasBattery && figure("Saving", currency, "saving", 2),
    figure("Peak", "kW", "peak_kw", 1, (row) => row.peak_kw > contractKw && "warning"),
    figure("Deviation", "kW", "deviation_kw", 1),
    hasBattery && figure("Cycles", "full", "cycles", 2),
    figure("Load error", "kW", "load_error_kw", 1),
    pv.length > 0 && figure("PV error", "kW", "pv_error_kw", 1),
    figure("Availability", "%", "availability_pct", 1, (row) => lowTone(row.availability_pct)),
    figure("Billed time", "%", "billed_pct", 1, (row) => lowTone(row.billed_pct)),
  ].filter(Boolean);
}

function footnote({ period, since, slots, billing_day: billingDay }, { batteries }) {
  return [
    slots.some((slot) => since?.startsWith(slot)) && `The gateway first ran on ${longDay(since)}; earlier days do not count.`,
    "Bills cover only the time with a trusted measurement and a price (billed time).",
    batteries.length > 0 && "A saving leaves out energy that is still stored, so it dips while a battery charges.",
    billingDay > 1 && `Each month is the billing period that starts on its day ${billingDay}.`,
    "A day's bill leaves out any demand charges, energy tiers, fixed charge and minimum.",
  ]
    .filter(Boolean)
    .join(" ");
}
