// The demand charges: what each has been paid for, and how its running window stands.

import { h, mark } from "../dom.js";
import { UNKNOWN, kw, number } from "../format.js";
import { chargePeakButton } from "./upkeep.js";

const item = (name, value, tone) =>
  h("div", null, h("dt", null, name), h("dd", { class: tone }, tone && [mark(tone), " "], value));

function when({ applies, in_season: inSeason }) {
  if (applies) return "Applies now";
  return inSeason ? "Does not apply now" : "Does not apply in this billing period";
}

function figures(each, currency) {
  const { paid_kw: paidKw, limit_kw: limitKw, window_kw: windowKw, price_per_kw: perKw } = each;
  // Control aims at the limit itself, so only a clear step beyond it is abnormal.
  const isOver = limitKw != null && windowKw > 1.02 * limitKw + 1;
  return h(
    "dl",
    null,
    item("Peak", kw(each.peak_kw)),
    item("Billed", kw(each.billed_kw)),
    item("Paid up to", paidKw == null && perKw === 0 ? "Any level" : kw(paidKw)),
    item("Limit", kw(limitKw)),
    item(`These ${each.window_min} min`, kw(windowKw), isOver && "warning"),
    item("A kW more", perKw == null ? UNKNOWN : `${number(perKw, 2)} ${currency}`),
  );
}

export function demandCharges(state) {
  const charge = (each) =>
    h(
      "section",
      { "aria-label": each.name, class: each.applies ? "" : "idle" },
      h("header", null, h("h3", null, each.name), h("p", { class: "note" }, when(each))),
      (each.in_season || each.billed_kw != null) && figures(each, state.currency),
      each.in_season && chargePeakButton(state, each),
    );
  return [h("h2", { class: "label" }, "Demand charges"), state.charges.map(charge)];
}
