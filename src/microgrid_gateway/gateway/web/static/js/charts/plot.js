// A Plotly canvas in the page's colours, drawn again when its size or the colour scheme changes.

import { h } from "../dom.js";

const CONFIG = { displayModeBar: false, showTips: false, doubleClick: false, showAxisDragHandles: false };
let loading;

// Loaded on first use, so that the live values never wait for it.
function library() {
  loading ??= new Promise((onload, fail) => {
    const onerror = () => {
      loading = null;
      fail(new Error("The charting library could not be loaded."));
    };
    document.head.append(h("script", { src: "/hmi/static/plotly.min.js", onload, onerror }));
  });
  return loading;
}

const rootStyle = () => getComputedStyle(document.documentElement);
export const colour = (name) => rootStyle().getPropertyValue(`--${name}`).trim();
export const rem = (count) => count * parseFloat(rootStyle().fontSize);

/** Plotly reads tags and entities in its labels. Every name from the site file must pass through this. */
export const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

export const axis = (more) => ({
  gridcolor: colour("grid"),
  zerolinecolor: colour("faint"),
  ticks: "outside",
  ticklen: 5,
  tickcolor: "transparent",
  fixedrange: true,
  ...more,
});

export const level = (y, label) => ({
  type: "line",
  xref: "paper",
  x0: 0,
  x1: 1,
  y0: y,
  y1: y,
  layer: "below",
  line: { color: colour("ink-3"), width: 1, dash: "2px,3px" },
  label: {
    text: label ?? "",
    textposition: "start",
    yanchor: "bottom",
    padding: 2,
    font: { size: rem(0.8) },
  },
});

/** `figure(width)` gives { data, layout }, or nothing while there is no data. */
export function plot(figure, onZoom) {
  const canvas = h("div", { class: "canvas" });

  async function draw() {
    await library();
    const { clientWidth: width, clientHeight: height } = canvas;
    const made = width > 0 && figure(width);
    if (!made) return;
    const font = { family: getComputedStyle(canvas).fontFamily, size: rem(0.85), color: colour("ink-3") };
    const clear = { paper_bgcolor: "transparent", plot_bgcolor: "transparent" };
    const isFirst = !canvas.on;
    await Plotly.react(
      canvas,
      made.data,
      { width, height, font, showlegend: false, ...clear, ...made.layout },
      CONFIG,
    );
    if (isFirst && onZoom) canvas.on("plotly_relayout", () => onZoom(canvas.layout.xaxis.range));
  }

  new ResizeObserver(draw).observe(canvas);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
  return { canvas, draw };
}
