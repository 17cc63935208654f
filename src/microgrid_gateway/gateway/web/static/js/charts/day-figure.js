// The Plotly figure of one day. Its x axis counts 5-minute steps, so a day of 23 or 25 hours needs no care.

import { shortened } from "../format.js";
import { axis, colour, level, plain, rem } from "./plot.js";

const TICK_STEPS = [1, 2, 3, 6, 12, 24, 36, 72, 144];
// In the order of drawing. They differ in weight and dash as well as in colour.
const LINES = { correction: { width: 4 }, plan: { width: 1.6, dash: "6px,4px" }, actual: { width: 1.4 } };

export const margins = (chart) => ({
  l: rem(3.2),
  r: rem(1.4),
  t: rem(chart.namesBands ? 1.7 : 0.6),
  b: rem(1.9),
});

export function dayFigure(chart, day, range, width) {
  const margin = margins(chart);
  const stepPx = (width - margin.l - margin.r) / (range[1] - range[0]);
  const bands = day.bands ?? [],
    yaxis = scale(chart);
  const upright = (x, dash) => ({
    type: "line",
    yref: "paper",
    x0: x,
    x1: x,
    y0: 0,
    y1: 1,
    line: { color: colour("ink-3"), width: 1, dash },
  });
  const shapes = [
    ...shades(bands),
    ...(chart.levels ?? []).filter(({ at }) => at < yaxis.range[1]).map(({ at, label }) => level(at, label)),
    ...(day.plans_from ?? []).slice(1).map((step) => upright(step, "2px,3px")),
    ...(day.now > 0 && day.now < day.clock.length - 1 ? [upright(day.now, "solid")] : []),
  ];
  const traces = Object.keys(LINES).flatMap((look) =>
    chart.curves.filter((curve) => curve.look === look).map(trace),
  );
  const zooms = !matchMedia("(pointer: coarse)").matches; // a finger must be able to scroll the page
  return {
    data: traces,
    layout: {
      margin,
      shapes,
      annotations: chart.namesBands ? bandNames(bands, range, stepPx) : [],
      hovermode: false,
      dragmode: zooms && "zoom",
      xaxis: axis({
        range: [...range],
        fixedrange: !zooms,
        zeroline: false,
        showgrid: false,
        ...ticks(day.clock, stepPx),
      }),
      yaxis: axis({ nticks: 6, ...yaxis }),
    },
  };

  // A mean holds over its whole step unless the chart is `sloped`. A state of charge belongs to an instant.
  function trace({ values, look }) {
    const places = values.map((_, step) => {
      if (values.length === day.clock.length) return [step];
      const slopesTo = (other) => chart.sloped && values[other] != null;
      return [step + (slopesTo(step - 1) ? 0.5 : 0), step + (slopesTo(step + 1) ? 0.5 : 1)];
    });
    return {
      x: places.flat(),
      y: places.flatMap((xs, step) => xs.map(() => values[step])),
      mode: "lines",
      connectgaps: false,
      line: { color: colour(look), ...LINES[look] },
    };
  }
}

/** Never so fine that noise around zero looks like an event. */
function scale({ curves, yaxis, leastSpan = 1 }) {
  if (yaxis) return yaxis;
  const values = curves.flatMap((curve) => curve.values).filter((value) => value != null);
  const [low, high] = [Math.min(0, ...values), Math.max(0, ...values)];
  const room = Math.max(0.07 * (high - low), (leastSpan - (high - low)) / 2);
  return { range: [low - room, high + room], showticklabels: values.length > 0 };
}

function ticks(clock, stepPx) {
  const every =
    TICK_STEPS.find((steps) => steps * stepPx > rem(0.55 * clock[0].length + 2)) ?? TICK_STEPS.at(-1);
  const stepOfDay = (text) => text.slice(0, 2) * 12 + text.slice(3, 5) / 5;
  const tickvals = [...clock.keys()].filter((edge) => stepOfDay(clock[edge]) % every === 0);
  return { tickvals, ticktext: tickvals.map((edge) => clock[edge]), tickangle: 0 };
}

/** The dearer, the darker. */
function shades(bands) {
  const priced = bands.filter((band) => band.price_per_kwh != null);
  const prices = priced.map((band) => band.price_per_kwh);
  const [low, high] = [Math.min(...prices), Math.max(...prices)];
  return priced
    .filter((band) => band.price_per_kwh > low)
    .map((band) => ({
      type: "rect",
      yref: "paper",
      x0: band.from,
      x1: band.to,
      y0: 0,
      y1: 1,
      layer: "below",
      line: { width: 0 },
      fillcolor: `rgba(${colour("band")}, ${((0.11 * (band.price_per_kwh - low)) / (high - low)).toFixed(3)})`,
    }));
}

function bandNames(bands, range, stepPx) {
  return bands.flatMap(({ from, to, name }) => {
    const [left, right] = [Math.max(from, range[0]), Math.min(to, range[1])];
    const letters = Math.floor(((right - left) * stepPx) / rem(0.44));
    if (!name || letters < Math.min(name.length, 8)) return [];
    const place = { x: (left + right) / 2, y: 1, yref: "paper", yanchor: "bottom", showarrow: false };
    return { ...place, text: plain(shortened(name, letters)), font: { size: rem(0.8) } };
  });
}
