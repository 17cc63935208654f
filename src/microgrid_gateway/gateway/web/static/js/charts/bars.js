// A bar chart of days or months. The table under it has the same figures.

import { h, show } from "../dom.js";
import { axis, colour, level, plot, rem } from "./plot.js";

const FILLS = { "bar pale": "faint", bar: "line" };

export function barChart() {
  let chart;
  const caption = h("figcaption");
  const { canvas, draw } = plot((width) => chart && figure(chart, width));

  /** Takes { title, unit, labels, bars: [{ name, look, values }], limit }. A bar above the limit is amber. */
  function showChart(fresh) {
    chart = fresh;
    show(
      caption,
      h("h2", null, chart.title, " ", h("span", { class: "quiet" }, chart.unit)),
      chart.bars.map(({ name, look }) => h("span", { class: "key" }, h("i", { class: look }), name)),
    );
    return draw();
  }

  const area = h("div", { class: "plot tall", "aria-hidden": "true" }, canvas);
  return { root: h("figure", { class: "chart panel" }, caption, area), show: showChart };
}

function figure({ labels, bars, limit }, width) {
  const highest = Math.max(0, ...bars.flatMap((bar) => bar.values));
  // A limit far above every bar would only flatten them.
  const showsLimit = limit != null && limit < 3 * highest;
  return {
    data: bars.map(({ name, look, values }) => ({
      type: "bar",
      x: labels,
      y: values,
      marker: {
        color: values.map((value) => colour(value > limit ? "warning-fill" : FILLS[look])),
        line: { width: 0 },
      },
      hovertemplate: `${name}: %{y:.2f}<extra></extra>`,
    })),
    layout: {
      margin: { l: rem(3.6), r: rem(0.5), t: rem(1), b: rem(1.9) },
      bargap: 0.3,
      dragmode: false,
      hovermode: "x unified",
      hoverlabel: { bgcolor: colour("panel"), bordercolor: colour("rule"), font: { color: colour("ink") } },
      shapes: showsLimit ? [level(limit, "contract")] : [],
      xaxis: axis({
        type: "category",
        range: [-0.5, labels.length - 0.5],
        dtick: Math.ceil((labels.length * rem(2.4)) / width),
        tickangle: 0,
        showgrid: false,
        showspikes: false,
      }),
      yaxis: axis({
        nticks: 6,
        rangemode: "tozero",
        range: showsLimit ? [0, 1.15 * Math.max(highest, limit)] : undefined,
      }),
    },
  };
}
