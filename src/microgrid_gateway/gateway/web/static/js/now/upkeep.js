// The commands that stand beside their figures: a battery's service, and the peaks.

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

function askForPeak(title, advice, charge) {
  const content = [
    h("p", null, advice),
    h(
      "p",
      null,
      "Control treats import up to a demand charge's peak as paid for, so too high a value can raise the real bill. ",
      "Windows above a lower value no longer count.",
    ),
    h(
      "label",
      null,
      "Peak in kW",
      h("input", { name: "kw", type: "number", min: 0, step: "any", required: true, autofocus: true }),
    ),
  ];
  confirm(title, content, "Set peak", (fields) => post("peak", { kw: fields.kw.valueAsNumber, charge }));
}

const counted = (peakKw) => (peakKw == null ? "There is no peak yet." : `The peak is now ${kw(peakKw)}.`);

export function peakButton({ user, utility }) {
  if (!user?.may_configure) return null;
  const advice = `${counted(utility.month_peak_kw)} Enter this calendar month's highest quarter-hour, as the utility's meter shows it.`;
  return command("Set the month's peak…", null, () => askForPeak("Set the month's peak?", advice));
}

export function chargePeakButton({ user }, { name, peak_kw: peakKw }) {
  if (!user?.may_configure) return null;
  const advice = `${counted(peakKw)} Enter the one that the utility's meter shows for this billing period, before any ratchet or floor.`;
  return command("Set peak…", `Set peak: ${name}`, () => askForPeak(`Set the peak of ${name}?`, advice, name));
}
