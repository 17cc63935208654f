// The audit log: every command and sign-in, by any protocol, whether accepted or refused.

import { h, mark } from "../dom.js";
import { pagedLog } from "../table.js";

const REFRESH_MS = 3000;

const COLUMNS = [
  { title: "Time", kind: "time", cell: (entry) => entry.time },
  { title: "User", kind: "text", cell: ({ user, via }) => [user, h("p", { class: "note" }, via)] },
  { title: "Target", kind: "point", cell: (entry) => entry.target },
  {
    title: "Change",
    kind: "text",
    cell: (entry) => (entry.old == null ? entry.new : `${entry.old} → ${entry.new ?? "nothing"}`),
  },
  {
    title: "Outcome",
    kind: "text",
    cell: ({ refusal }) => (refusal == null ? "Accepted" : [mark("warning"), `Refused: ${refusal}`]),
    tone: ({ refusal }) => refusal != null && "warning",
  },
];

export function auditPage() {
  const log = pagedLog("Audit log", "audit", COLUMNS, "Nobody has signed in or given a command.");
  return { root: log.root, update: () => log.update(Math.floor(performance.now() / REFRESH_MS)) };
}
