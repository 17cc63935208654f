// Forecasts: day-ahead and two hours ahead against what was measured, with the error.

import { timeline } from "../charts/timeline.js";
import { dayPicker } from "../day-picker.js";
import { h, show } from "../dom.js";
import { longDay, number, signed } from "../format.js";
import { loader } from "../loader.js";
import { table } from "../table.js";

const LEADS = [
  { key: "day_ahead", name: "Day-ahead", look: "plan" },
  { key: "two_hours", name: "Two hours ahead", look: "correction" },
];

const SCORES = [
  { title: "Error over the day", kind: "text", cell: (lead) => lead.name },
  { title: "Mean absolute", unit: "kW", kind: "number", cell: (lead) => number(lead.mae_kw, 1) },
  { title: "Root mean square", unit: "kW", kind: "number", cell: (lead) => number(lead.rmse_kw, 1) },
  { title: "Bias", unit: "kW", kind: "number", cell: (lead) => signed(lead.bias_kw, 1) },
];

export function forecastsPage() {
  const title = h("h2"),
    picker = dayPicker("forecasts"),
    charts = timeline();

  function quantity(key, name) {
    const curves = (day, field) => LEADS.map((lead) => ({ ...lead, values: day[key][lead.key][field] }));
    const actual = (day) => ({ name: "Actual", look: "actual", values: day[key].actual });
    const scores = h("div");
    const root = h(
      "section",
      { class: "panel stack" },
      charts.add(
        (day) => day[key] && { title: name, unit: "kW", curves: [...curves(day, "kw"), actual(day)] },
        { size: "taller", framed: false, sloped: true },
      ),
      charts.add(
        (day) =>
          day[key] && { title: "Error", unit: "kW, forecast less actual", curves: curves(day, "error_kw") },
        { framed: false, sloped: true },
      ),
      scores,
    );
    const take = (day) => {
      root.hidden = !day[key];
      const leads = day[key] ? LEADS.map((lead) => ({ ...lead, ...day[key][lead.key] })) : [];
      show(scores, table(`${name}: error`, SCORES, leads));
    };
    return { root, take };
  }

  const quantities = [quantity("load", "Load"), quantity("pv", "PV")];
  const { load, problem } = loader((day) => {
    show(title, longDay(day.day));
    for (const each of quantities) each.take(day);
    return charts.show(day);
  });

  const root = h(
    "div",
    { class: "stack" },
    h("div", { class: "toolbar" }, title, charts.unzoom, picker.controls),
    problem,
    h(
      "div",
      { class: "pair" },
      quantities.map((each) => each.root),
    ),
    h(
      "p",
      { class: "note" },
      "A gap is missing data, or an array that is asleep. ",
      "Steps in which PV was curtailed or a load was shed are left out of the error.",
    ),
  );
  return { root, update: (state, argument) => load(...picker.update(state, argument)) };
}
