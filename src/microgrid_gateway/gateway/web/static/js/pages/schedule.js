// Schedule: a day's plan against its corrections and what happened, over the price bands.

import {
  batteryChart,
  chargeChart,
  hasData,
  netLoadChart,
  priceChart,
  utilityChart,
} from "../charts/schedule-charts.js";
import { timeline } from "../charts/timeline.js";
import { dayPicker } from "../day-picker.js";
import { h, mark, show } from "../dom.js";
import { longDay, price } from "../format.js";
import { loader } from "../loader.js";

export function schedulePage() {
  let currency, shown;
  const [title, band, summary, notes] = [
    h("h2"),
    h("span", { class: "note" }),
    h("p", { class: "note" }),
    h("div"),
  ];
  const guesses = h("p", { class: "note warning" });
  const which = h("select", { "aria-label": "Battery", hidden: true, onchange: () => charts.show(shown) });
  const battery = (day) => day.batteries[Math.max(which.selectedIndex, 0)];
  const picker = dayPicker("schedule");

  const charts = timeline((step, day) => {
    const at = step != null && day.bands.find(({ to }) => step < to);
    show(band, at && [at.name, priceOf(at, currency)].filter(Boolean).join(" · "));
  });

  const { load, problem } = loader((day) => {
    shown = day;
    show(title, longDay(day.day));
    show(
      which,
      day.batteries.map(({ name }) => h("option", null, name ?? "All batteries")),
    );
    which.hidden = day.batteries.length < 2;
    show(summary, summarise(day));
    show(guesses, guessed(day));
    show(
      notes,
      day.notes.map(({ text, missed }) =>
        h("p", { class: missed ? "warning" : "note" }, missed && [mark("warning"), " "], text),
      ),
    );
    return charts.show(day);
  });

  const root = h(
    "div",
    { class: "stack" },
    h("div", { class: "toolbar" }, title, band, charts.unzoom, which, picker.controls),
    problem,
    summary,
    guesses,
    charts.add(utilityChart),
    charts.add((day) => batteryChart(battery(day))),
    charts.add(netLoadChart),
    charts.add((day) => chargeChart(battery(day))),
    charts.add((day) => priceChart(day, currency)),
    notes,
  );

  function update(state, argument) {
    currency = state.currency;
    load(...picker.update(state, argument));
  }

  return { root, update };
}

const priceOf = ({ price_per_kwh: perKwh, guessed_per_kwh: guess }, currency) =>
  guess == null ? price(perKwh, currency) : `Guessed: ${price(guess, currency)}`;

function guessed({ bands, clock }) {
  const spans = [];
  for (const { from, to } of bands.filter((band) => band.guessed_per_kwh != null)) {
    if (spans.at(-1)?.to === from) spans.at(-1).to = to;
    else spans.push({ from, to });
  }
  const when = spans.map(({ from, to }) => `from ${clock[from]} to ${clock[to]}`).join(", ");
  return spans.length > 0 && [mark("warning"), ` Prices are missing ${when}, so the plan rests on a guess.`];
}

function summarise({ plans_from: plansFrom, clock, net_load_kw: netLoad, utility_kw: utility }) {
  const hours = (clock.length - 1) / 12;
  const measured = hasData(netLoad.actual) || hasData(utility.actual);
  const again = plansFrom.slice(1).map((step) => clock[step]);
  return [
    hours !== 24 && `The clocks change, so this day has ${hours} hours.`,
    !plansFrom.length && (measured ? "No plan was made for this day." : "Nothing is stored for this day."),
    again.length > 0 &&
      `Planned again at ${again.join(", ")} (dotted); the plan shown is the one in force at each time.`,
  ]
    .filter(Boolean)
    .join(" ");
}
