// Numbers and times as text. Times come as "2026-03-10 10:05:00 KST", already in the site's zone.

export const UNKNOWN = "—";

const formats = new Map();

export function number(value, digits = 0, signDisplay = "negative") {
  if (value == null) return UNKNOWN;
  const key = `${digits} ${signDisplay}`;
  if (!formats.has(key)) {
    const options = { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay };
    formats.set(key, new Intl.NumberFormat("en", options));
  }
  // A comma is a decimal point to half the world, so thousands are parted by a narrow space.
  return formats.get(key).format(value).replaceAll(",", "\u202f").replace("-", "−");
}

export const signed = (value, digits = 0) => number(value, digits, "exceptZero");
export const power = (kw) => number(kw, Math.abs(kw) < 1000 ? 1 : 0);
export const kw = (value) => (value == null ? UNKNOWN : `${power(value)} kW`);
export const rating = (value) =>
  value == null ? UNKNOWN : `${number(value, Number.isInteger(value) ? 0 : 1)} kW`;
export const price = (perKwh, currency) =>
  perKwh == null ? UNKNOWN : `${String(Number(perKwh.toPrecision(4))).replace("-", "−")} ${currency}/kWh`;

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const shortened = (text, most) =>
  text.length > most ? `${text.slice(0, Math.max(most - 1, 1))}…` : text;

export function duration(seconds) {
  const minutes = Math.floor(seconds / 60);
  if (minutes < 2) return `${Math.floor(seconds)} s`;
  return minutes < 120 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

export const dayOf = (time) => time.slice(0, 10);
export const minuteOf = (time) => time.slice(11, 16);
export const secondOf = (time) => time.slice(11, 19);
export const zoneOf = (time) => time.slice(20);

// Calendar dates are reckoned in UTC only so that the browser's zone cannot move them.
export const calendar = (day, options) =>
  new Date(day).toLocaleDateString("en-GB", { ...options, timeZone: "UTC" });
export const longDay = (day) => calendar(day, { dateStyle: "full" });
export const shortDay = (day) => calendar(day, { day: "numeric", month: "short" });
export const daysAfter = (day, days) =>
  new Date(Date.parse(day) + days * 86_400_000).toISOString().slice(0, 10);
