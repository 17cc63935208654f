// Alarms: those that are active or wait to be acknowledged, and the history.

import { post } from "../api.js";
import { h, mark, show } from "../dom.js";
import { capital } from "../format.js";
import { isLost } from "../link.js";
import { askToSignIn, confirm } from "../prompts.js";
import { pagedLog, table } from "../table.js";

const acknowledged = ({ acknowledged_by: name, comment }) => name && (comment ? `${name}: ${comment}` : name);

const COMMON = [
  {
    title: "Severity",
    kind: "short",
    cell: ({ severity }) => [mark(severity), capital(severity)],
    tone: ({ severity, cleared }) => (cleared ? "quiet" : severity),
  },
  { title: "Raised", kind: "time", cell: (alarm) => alarm.raised },
  { title: "Device", kind: "short", cell: (alarm) => alarm.device },
  { title: "Message", kind: "text", cell: (alarm) => alarm.message },
  { title: "Cleared", kind: "time", cell: (alarm) => alarm.cleared ?? "Still active" },
];

function acknowledge({ key, raised, message }) {
  const content = [
    h("p", null, message),
    h("label", null, "Comment (optional)", h("input", { name: "comment", maxlength: 200 })),
  ];
  confirm("Acknowledge this alarm?", content, "Acknowledge", ({ comment }) =>
    post("acknowledge", { key, raised, comment: comment.value }),
  );
}

export function alarmsPage() {
  const present = h("section", { class: "panel" });
  const byWhom = { title: "Acknowledged", kind: "text", cell: (alarm) => acknowledged(alarm) ?? "No" };
  const history = pagedLog("History", "alarms", [...COMMON, byWhom], "No alarm has been raised.");

  function update({ alarms, user }) {
    const button = (alarm) =>
      h("button", { disabled: isLost(), onclick: () => acknowledge(alarm) }, "Acknowledge…");
    const action = {
      ...byWhom,
      cell: (alarm) => acknowledged(alarm) ?? (user?.may_operate ? button(alarm) : "No"),
    };
    const waiting = alarms.some((alarm) => !alarm.acknowledged_by);
    show(
      present,
      h(
        "div",
        { class: "toolbar" },
        h("h2", null, "Active or not acknowledged"),
        waiting && !user && h("button", { onclick: askToSignIn }, "Sign in to acknowledge"),
      ),
      table(
        "Present alarms",
        [...COMMON, action],
        alarms,
        "Nothing is wrong, and nothing waits to be acknowledged.",
      ),
    );
    history.update(JSON.stringify(alarms));
  }

  return { root: h("div", { class: "stack" }, present, history.root), update };
}
