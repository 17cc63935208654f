// Chooses the day of a page. With none chosen, the page follows the site's own today.

import { h } from "./dom.js";
import { dayOf, daysAfter } from "./format.js";

export function dayPicker(page) {
  let day, today;
  const go = (wanted) => (location.hash = wanted === today ? `#/${page}` : `#/${page}/${wanted}`);
  const field = h("input", { type: "date", "aria-label": "Day", min: "1971-01-01", required: true });
  field.onchange = () => field.validity.valid && go(field.value);
  const earlier = h("button", { "aria-label": "Previous day", onclick: () => go(daysAfter(day, -1)) }, "‹");
  const later = h("button", { "aria-label": "Next day", onclick: () => go(daysAfter(day, 1)) }, "›");
  const toToday = h("button", { onclick: () => go(today) }, "Today");

  /** Returns the path and the revision to load. */
  function update(state, argument) {
    today = dayOf(state.time);
    const wanted = /^\d{4}-\d\d-\d\d$/.test(argument) && Date.parse(argument) ? argument : today;
    if (wanted !== day) field.value = day = wanted;
    if (field.max !== today) field.max = today;
    later.disabled = day >= today;
    return [`${page}?day=${day}`, day < today ? "past" : state.step];
  }

  return { controls: [field, h("div", { class: "segments" }, earlier, toToday, later)], update };
}
