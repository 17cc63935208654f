// The charts of a day's schedule, as the Schedule and Now pages both show them.

const CURVES = [
  ["plan", "Plan", "plan"],
  ["correction", "Correction", "correction"],
  ["setpoint", "Setpoint", "correction"],
  ["actual", "Actual", "actual"],
];

export const hasData = (values) => values.some((value) => value != null);

function curves(series) {
  const shown = CURVES.filter(
    ([key]) => series[key] && (key === "plan" || key === "actual" || hasData(series[key])),
  );
  return shown.map(([key, name, look]) => ({ name, look, values: series[key] }));
}

export const utilityChart = (day) => ({
  title: "Utility power",
  unit: "kW, + import",
  curves: curves(day.utility_kw),
  levels: [{ at: day.contracted_kw, label: "contract" }],
  namesBands: true,
});

export const netLoadChart = (day) => ({
  title: "Net load",
  unit: "kW, load less PV",
  curves: curves(day.net_load_kw),
});

export const batteryChart = (battery) =>
  battery && { title: "Battery power", unit: "kW, + discharge", curves: curves(battery.kw) };

export const chargeChart = (battery) =>
  battery && {
    title: "State of charge",
    unit: "%",
    curves: curves(battery.soc_pct),
    levels: battery.soft_pct.map((at) => ({ at })),
    yaxis: { range: [0, 100], dtick: 25 },
  };

/** Only for prices that change too often for their bands to be named. */
export function priceChart({ bands }, currency) {
  const laid = (key) => bands.flatMap((band) => Array(band.to - band.from).fill(band[key] ?? null));
  const [values, guesses] = [laid("price_per_kwh"), laid("guessed_per_kwh")];
  const curves = [{ name: "Import", look: "actual", values }];
  if (hasData(guesses)) curves.unshift({ name: "Guessed", look: "plan", values: guesses });
  const needed = bands.length > 12 || (hasData(values) && bands.some((band) => !band.name));
  return needed && { title: "Price", unit: `${currency}/kWh`, curves, digits: 4, leastSpan: 0.01 };
}
