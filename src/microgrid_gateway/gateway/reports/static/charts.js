// What both pages share. The page's own script follows this one in the same module.

const data = JSON.parse(document.getElementById("data").textContent);
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

const scale = (more) => ({
  automargin: true, fixedrange: true, gridcolor: colour("grid"), zerolinecolor: colour("faint"),
  ticklabelstandoff: 5, separatethousands: true, exponentformat: "none", ...more,
});

/** Draws `figure(width)`, and again when the width or the colour scheme changes. Returns that function. */
function chart(id, figure) {
  const place = document.getElementById(id);
  function draw() {
    const { traces, layout } = figure(place.clientWidth);
    const frame = {
      width: place.clientWidth, height: place.clientHeight, margin: { l: 56, r: 12, t: 8, b: 28 },
      font: { family: getComputedStyle(place).fontFamily, size: 12.5, color: colour("ink-3") },
      hoverlabel: { bgcolor: colour("panel"), bordercolor: colour("rule"), font: { color: colour("ink") } },
      paper_bgcolor: "transparent", plot_bgcolor: "transparent", showlegend: false, dragmode: false,
    };
    return Plotly.react(place, traces, { ...frame, ...layout }, { displayModeBar: false });
  }
  draw();
  new ResizeObserver(() => place.clientWidth === place.layout.width || draw()).observe(place);
  matchMedia("(prefers-color-scheme: dark)").addEventListener("change", draw);
  return draw;
}
