// The backtest's charts. Only the days in view are drawn step by step, so a long period opens quickly.

const STEP_MS = 300_000;
const WEEKDAYS = ["Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"];
const byId = (id) => document.getElementById(id);
const range = (first, end) => Array.from({ length: end - first }, (_, index) => first + index);

const line = (key, more) => ({
  type: "scatter", mode: "lines", name: data.labels[key], connectgaps: false, ...more,
  line: { color: colour(key), width: 1.5, ...more.line },
});

chart("peaks", () => ({
  traces: Object.entries(data.peaks).map(([key, y]) => ({
    type: "bar", name: data.labels[key], x: data.months, y, marker: { color: colour(key) }, yhoverformat: ",.1f",
  })),
  layout: { xaxis: scale({ type: "category", showgrid: false }), yaxis: scale(), hovermode: "x unified", bargap: 0.35 },
}));

chart("savings", (width) => ({
  traces: Object.entries(data.savings).map(([key, y]) => line(key, {
    x: data.days, y, yhoverformat: ",.2f", line: { width: 2 },
    mode: "lines+markers", marker: { size: data.days.length > 31 ? 2 : 5 },
  })),
  layout: {
    xaxis: scale({ type: "category", showgrid: false, tickangle: 0, dtick: Math.ceil((data.days.length * 120) / width) }),
    yaxis: scale({ rangemode: "tozero" }),
    hovermode: "x unified", hoverdistance: -1,
  },
}));

// Steps are placed by their number, not by the clock, so an hour that the clock repeats is drawn twice.
function wallClock(step) {
  const [, offsetMin] = data.offsets.findLast(([from]) => from <= step);
  return new Date(data.startMs + step * STEP_MS + offsetMin * 60_000);
}
const hourOf = (step) => wallClock(step).toISOString().slice(11, 16);
const dayOf = (step) => `${WEEKDAYS[wallClock(step).getUTCDay()]} ${wallClock(step).toISOString().slice(0, 10)}`;

const view = { day: 0, days: 3 };

function timeAxis(first, end, width) {
  const shownHours = (end - first) / 12;
  const everyHours = [3, 6, 12, 24].find((hours) => (width * hours) / shownHours > 80) ?? 24;
  const isMidnight = (step) => data.dayEdges.includes(step);
  const isRound = (step) => wallClock(step).getTime() % (everyHours * 3_600_000) === 0;
  const tickvals = range(first, end).filter((step) => isMidnight(step) || isRound(step));
  const name = (step) => dayOf(step).replace(width / view.days > 90 ? /\d{4}-/ : /.*\d{4}-/, "");
  return scale({
    range: [first, end], zeroline: false, tickangle: 0, automargin: false, tickvals,
    ticktext: tickvals.map((step) => (isMidnight(step) ? `<b>${name(step)}</b>` : hourOf(step))),
    showspikes: true, spikemode: "across", spikethickness: -2, spikedash: "solid", spikecolor: colour("faint"),
  });
}

function stepFigure(name, width) {
  const first = data.dayEdges[view.day];
  const end = data.dayEdges[Math.min(view.day + view.days, data.days.length)];
  const isMean = name !== "charge"; // a state of charge is that at its step's end
  const x = range(first, end).map((step) => step + (isMean ? 0.5 : 1));
  const lines = Object.entries(data.steps[name]).map(([key, values]) => [key, values.slice(first, end)]);
  const hovertext = range(first, end).map((step, index) => {
    const at = isMean ? step : step + 1;
    const values = lines.map(([key, y]) => `${data.labels[key]}: <b>${y[index] ?? "no data"}</b>`);
    return [`${dayOf(at)} ${hourOf(at)}`, ...values].join("<br>");
  });
  const shapes = data.gaps.filter(([from, to]) => from < end && to > first).map(([x0, x1]) => ({
    type: "rect", x0, x1, yref: "paper", y0: 0, y1: 1, layer: "below", line: { width: 0 },
    fillcolor: colour("warning-fill"), opacity: 0.18,
  }));
  return {
    traces: lines.map(([key, y], index) => line(key, {
      x, y, line: { shape: isMean ? "hvh" : "linear", width: key === "bare" ? 3 : 1.3 },
      ...(index ? { hoverinfo: "skip" } : { hovertext, hoverinfo: "text" }),
    })),
    layout: {
      xaxis: timeAxis(first, end, width), shapes,
      yaxis: scale({ automargin: false, ...(isMean ? {} : { range: [0, 100], dtick: 25 }) }),
      hovermode: "x",
    },
  };
}

const redraws = Object.keys(data.steps).filter(byId).map((name) => chart(name, (width) => stepFigure(name, width)));

function show(day) {
  const latest = Math.max(data.days.length - view.days, 0);
  view.day = Math.min(Math.max(day, 0), latest);
  byId("day").value = data.days[view.day];
  byId("span").value = view.days;
  byId("earlier").disabled = view.day === 0;
  byId("later").disabled = view.day === latest;
  for (const redraw of redraws) redraw();
}
const showAround = (date) => show(data.days.indexOf(date) - Math.floor(view.days / 2));

byId("earlier").onclick = () => show(view.day - view.days);
byId("later").onclick = () => show(view.day + view.days);
byId("day").onchange = ({ target }) => data.days.includes(target.value) && show(data.days.indexOf(target.value));
byId("span").onchange = ({ target }) => {
  const middle = data.days[Math.min(view.day + Math.floor(view.days / 2), data.days.length - 1)];
  view.days = Number(target.value);
  showAround(middle);
};
for (const link of document.querySelectorAll("[data-day]")) link.onclick = () => showAround(link.dataset.day);
byId("savings").on("plotly_click", ({ points }) => {
  showAround(points[0].x);
  byId("steps").scrollIntoView();
});
showAround(data.openingDay);
