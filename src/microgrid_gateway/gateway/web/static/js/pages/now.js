// Now: what the site is doing, and why.

import { chargeChart, netLoadChart, utilityChart } from "../charts/schedule-charts.js";
import { timeline } from "../charts/timeline.js";
import { h, show } from "../dom.js";
import { dayOf } from "../format.js";
import { billRevision, loader } from "../loader.js";
import { demandCharges } from "../now/charges.js";
import { control } from "../now/control.js";
import { diagram } from "../now/diagram.js";
import { batteries, headline, measurements, utility } from "../now/readings.js";

export function nowPage() {
  let state, bills;
  const panel = (look = "") => h("div", { class: `panel ${look}` });
  const [top, charge, grid, drawing, inputs] = [panel("headline"), panel(), panel(), h("div"), h("div")];
  const demand = panel("charges");
  const commands = control();
  const charts = timeline();
  const today = loader(charts.show);
  const month = loader((fresh) => (bills = fresh));
  const origin = h("p", { class: "note" });

  const root = h(
    "div",
    { class: "stack" },
    h(
      "div",
      { class: "now" },
      top,
      h("div", { class: "panel diagram" }, drawing),
      h("div", { class: "side" }, charge, grid, commands.root),
      demand,
      h(
        "div",
        { class: "pair" },
        charts.add(utilityChart),
        charts.add((day) => ({ ...(chargeChart(day.batteries[0]) ?? netLoadChart(day)), namesBands: true })),
      ),
      h("details", { class: "panel" }, h("summary", null, "Measurements"), inputs),
    ),
    charts.unzoom,
    today.problem,
    origin,
  );

  const draw = () => drawing.clientWidth > 0 && show(drawing, diagram(state, drawing.clientWidth));
  addEventListener("resize", draw);

  function update(fresh) {
    state = fresh;
    show(top, headline(state));
    charge.hidden = !state.batteries.length;
    show(charge, batteries(state));
    show(grid, utility(state, bills));
    demand.hidden = !state.charges.length;
    show(demand, demandCharges(state));
    commands.update(state);
    show(inputs, measurements(state));
    show(origin, state.simulation && `These figures come from a virtual plant: ${state.simulation}.`);
    draw();
    today.load(`schedule?day=${dayOf(state.time)}`, state.step);
    month.load("bills", billRevision(state));
  }

  return { root, update };
}
