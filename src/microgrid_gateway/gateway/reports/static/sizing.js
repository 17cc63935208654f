// A heat map for each grid. Sizes may be unevenly spaced, so cells are placed by their number.

const LETTER_WIDTH_EM = 0.65;

const sizeAxis = (text, sizes) => scale({
  title: { text, standoff: 10 }, tickvals: sizes.map((_, index) => index), ticktext: sizes,
  ticks: "", showgrid: false, zeroline: false,
});

const outline = ({ row, column }) => ({
  type: "rect", x0: column - 0.5, x1: column + 0.5, y0: row - 0.5, y1: row + 0.5,
  line: { color: colour("ink"), width: 2 },
});

for (const { name, labels, merits } of data.grids) {
  document.getElementById(name).style.height = `${4.5 + Math.min(3.2 * data.pvKw.length, 40)}rem`;
  const longest = Math.max(...labels.flat().map((label) => label.length));
  const hovertext = labels.map((row, r) =>
    row.map((label, c) => `${data.pvKw[r]} kW of PV, ${data.batteryKwh[c]} kWh of battery: <b>${label}</b>`));

  chart(name, (width) => ({
    traces: [{
      type: "heatmap", z: merits, zmin: 0, zmax: 1, xgap: 3, ygap: 3, showscale: false,
      colorscale: [[0, colour("worst")], [1, colour("best")]],
      text: labels.map((row, r) => row.map((label, c) => (merits[r][c] === null ? "" : label))),
      texttemplate: "%{text}",
      textfont: {
        color: colour("ink"),
        size: Math.min(14, (width - 80) / data.batteryKwh.length / longest / LETTER_WIDTH_EM),
      },
      hovertext, hoverinfo: "text", hoverongaps: false,
    }],
    layout: {
      xaxis: sizeAxis("Battery, kWh", data.batteryKwh),
      yaxis: sizeAxis("PV, kW", data.pvKw),
      shapes: data.own ? [outline(data.own)] : [],
    },
  }));
}
