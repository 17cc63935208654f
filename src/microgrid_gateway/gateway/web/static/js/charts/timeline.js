// Charts of one day that share a time axis, a zoom and a cursor. Their keys show the values at the cursor.

import { h, show } from "../dom.js";
import { number } from "../format.js";
import { dayFigure, margins } from "./day-figure.js";
import { plot } from "./plot.js";

const MOVES = { ArrowLeft: -1, ArrowRight: 1, PageUp: -12, PageDown: 12, Home: -Infinity, End: Infinity };

/** `onCursor(step)` hears which step the keys show: the one pointed at, else the last one measured, else null. */
export function timeline(onCursor) {
  const views = [];
  let day, zoom, pointed;
  const unzoom = h("button", { hidden: true, onclick: () => zoomTo(null) }, "Whole day");

  const count = () => day.clock.length - 1;
  const range = () => zoom ?? [0, count()];
  const drawAll = () => Promise.all(views.map((view) => view.draw()));

  function zoomTo(wanted) {
    const [from, to] = wanted
      ? [Math.max(Math.floor(wanted[0]), 0), Math.min(Math.ceil(wanted[1]), count())]
      : [];
    zoom = to > from && to - from < count() ? [from, to] : null;
    unzoom.hidden = !zoom;
    point(null);
    drawAll();
  }

  function point(step) {
    if (!day) return;
    pointed = step == null ? null : Math.min(Math.max(step, range()[0]), range()[1] - 1);
    for (const view of views) view.read(pointed ?? day.latest);
    onCursor?.(pointed ?? day.latest, day);
  }

  function onkeydown(event) {
    if (event.key === "Escape") zoomTo(null);
    if (!day || !(event.key in MOVES)) return;
    event.preventDefault();
    point((pointed ?? day.latest ?? 0) + MOVES[event.key]);
  }

  /** `describe(day)` gives { title, unit, curves: [{ name, look, values }], ... }, or nothing to hide the chart. */
  function add(describe, { size = "", framed = true, sloped = false } = {}) {
    let chart;
    const { canvas, draw } = plot(
      (width) => chart && dayFigure({ ...chart, sloped }, day, range(), width),
      zoomTo,
    );
    const [caption, cursor] = [h("figcaption"), h("div", { class: "cursor", hidden: true })];
    const area = h("div", { class: `plot ${size}`, role: "group", tabindex: 0, onkeydown }, canvas, cursor);
    const root = h("figure", { class: framed ? "chart panel" : "chart" }, caption, area);
    const stepPx = () => (area.clientWidth - margins(chart).l - margins(chart).r) / (range()[1] - range()[0]);

    area.onpointermove = area.onpointerdown = ({ clientX }) =>
      chart &&
      point(
        Math.floor(range()[0] + (clientX - area.getBoundingClientRect().x - margins(chart).l) / stepPx()),
      );
    area.onpointerleave = ({ pointerType }) => pointerType === "mouse" && point(null);
    area.onfocus = () => caption.setAttribute("aria-live", "polite");
    area.onblur = () => {
      caption.removeAttribute("aria-live");
      point(null);
    };

    function read(step) {
      if (!chart) return;
      const key = ({ name, look, values }) =>
        h(
          "span",
          { class: "key" },
          h("i", { class: look }),
          name,
          h("b", null, step != null && number(values[step + values.length - count()], chart.digits ?? 1)),
        );
      show(
        caption,
        h("h2", null, chart.title, " ", h("span", { class: "quiet" }, chart.unit)),
        h(
          "span",
          { class: "key time" },
          step != null && `${day.clock[step].slice(0, 5)}–${day.clock[step + 1]}`,
        ),
        h("div", { class: "keys" }, chart.curves.map(key)),
      );
      cursor.hidden = pointed == null;
      const { l, t, b } = margins(chart);
      Object.assign(cursor.style, {
        left: `${l + (step + 0.5 - range()[0]) * stepPx()}px`,
        top: `${t}px`,
        bottom: `${b}px`,
      });
    }

    function take() {
      chart = describe(day);
      root.hidden = !chart;
      if (chart) area.ariaLabel = `Chart: ${chart.title}. The arrow keys read its values.`;
    }

    views.push({ take, read, draw });
    return root;
  }

  function showDay(fresh) {
    if (fresh.day !== day?.day) [zoom, pointed, unzoom.hidden] = [null, null, true];
    day = fresh;
    for (const view of views) view.take();
    point(pointed);
    return drawAll();
  }

  return { add, show: showDay, unzoom };
}
