// The commands that stand beside their figures: a battery's service, and the month's peak.

import { post } from "../api.js";
import { h } from "../dom.js";
import { kw } from "../format.js";
import { isLost } from "../link.js";
import { confirm } from "../prompts.js";

const command = (words, label, onclick) =>
  h("button", { class: "minor", "aria-label": label, disabled: isLost(), onclick }, words);

export function serviceButton({ user, mode }, { name, in_service: inService }) {
  if (!user?.may_operate) return null;
  const told =
    mode === "observe"
      ? `Once the gateway is in control, ${name} is told 0 kW until it is returned to service.`
      : `${name} is told 0 kW until it is returned to service, and the site goes on without it.`;
  const live = h("p", { class: "warning" }, h("b", null, "It is NOT isolated."), " Treat it as live.");
  const trust = "On its return, its charge reading is taken at its word, so check that first.";
  const [verb, title, content] = inService
    ? ["Take out of service", `Take ${name} out of service?`, [h("p", null, told), live, h("p", null, trust)]]
    : ["Return to service", `Return ${name} to service?`, h("p", null, `It may start at once. ${trust}`)];
  const send = () => post("service", { battery: name, in_service: !inService });
  return command(`${verb}…`, `${verb}: ${name}`, () => confirm(title, content, verb, send));
}

export function peakButton({ user, utility }) {
  if (!user?.may_configure) return null;
  const { month_peak_kw: peakKw } = utility;
  const counted = peakKw == null ? "No quarter-hour has ended yet." : `The peak is now ${kw(peakKw)}.`;
  const content = () => [
    h("p", null, `${counted} Enter the one that the utility's meter shows for this month.`),
    h(
      "p",
      null,
      "Control treats import up to the peak as paid for, so too high a value can raise the real bill. ",
      "Quarter-hours above a lower value no longer count.",
    ),
    h(
      "label",
      null,
      "Peak in kW",
      h("input", { name: "kw", type: "number", min: 0, step: "any", required: true, autofocus: true }),
    ),
  ];
  const send = (fields) => post("peak", { kw: fields.kw.valueAsNumber });
  return command("Set the month's peak…", null, () =>
    confirm("Set the month's peak?", content(), "Set peak", send),
  );
}
