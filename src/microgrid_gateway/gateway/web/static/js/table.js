// Tables, and logs that are read a page at a time.

import { h, show } from "./dom.js";
import { loader } from "./loader.js";

/** A column is { title, unit, kind, cell(row), tone(row) }; its kind is number, time, short, point or text. */
export function table(label, columns, rows, ifEmpty) {
  if (!rows.length) return h("p", { class: "nothing" }, ifEmpty);
  const head = ({ title, unit, kind }) =>
    h("th", { scope: "col", class: kind }, title, unit && h("small", null, unit));
  const content = (kind, value) => (kind === "time" ? breakable(value) : value);
  const line = (row) =>
    h(
      "tr",
      null,
      columns.map(({ kind, cell, tone }) =>
        h("td", { class: `${kind} ${tone?.(row) || ""}` }, content(kind, cell(row))),
      ),
    );
  return h(
    "div",
    { class: "scroller", role: "region", "aria-label": label, tabindex: 0 },
    h("table", null, h("thead", null, h("tr", null, columns.map(head))), h("tbody", null, rows.map(line))),
  );
}

/** On a narrow screen a time may break after its date, and nowhere else. */
const breakable = (time) =>
  time
    .replace(" ", "\n")
    .split("\n")
    .map((part) => [h("span", null, part), " "]);

export function pagedLog(title, path, columns, ifEmpty) {
  const body = h("div");
  let page = 0,
    revision;
  const turn = (pages) => () => update(revision, Math.max(page + pages, 0));
  const newer = h("button", { onclick: turn(-1), disabled: true }, "Newer");
  const older = h("button", { onclick: turn(1), disabled: true }, "Older");
  const { load, problem } = loader(({ entries, more }) => {
    [newer.disabled, older.disabled] = [page === 0, !more];
    show(body, table(title, columns, entries, ifEmpty));
  });

  function update(latest, wantedPage = page) {
    [revision, page] = [latest, wantedPage];
    load(`${path}?page=${page}`, page === 0 && revision);
  }

  const toolbar = h(
    "div",
    { class: "toolbar" },
    h("h2", null, title),
    h("div", { class: "segments" }, newer, older),
  );
  return { root: h("section", { class: "panel" }, toolbar, problem, body), update };
}
