// The one-line diagram, with live flows.

import { rem } from "../charts/plot.js";
import { svg } from "../dom.js";
import { UNKNOWN, capital, kw, power, rating, shortened } from "../format.js";
import { layOut } from "./layout.js";
import { HALF, SYMBOLS, arrow, breaker } from "./symbols.js";

const IDLE_KW = 0.05;
const LETTER = 7.6; // a generous mean width

export function diagram(state, widthPx) {
  const width = Math.round((widthPx * 14) / rem(1));
  const { buses, feeders, lines, left, right, height } = layOut(state, width);
  const bus = ({ name, rows }) => [
    svg("path", { class: "bus", d: `${rows.map((y) => `M${left} ${y}H${right}`).join("")}V${rows[0]}` }),
    buses.length > 1 && svg("text", { class: "name", x: left, y: rows[0] - 9 }, name),
  ];
  return svg(
    "svg",
    { viewBox: `0 0 ${width} ${height}`, role: "group", "aria-label": "One-line diagram" },
    lines.map((placed) => tie(placed, left)),
    feeders.map((placed) => feeder(placed, state)),
    buses.map(bus),
  );
}

/** A few words on an asset's state, and how abnormal that is. */
function condition(kind, asset, { flag, mode, outage }) {
  const flowing = (positive, negative, idle) =>
    asset.kw > IDLE_KW ? positive : asset.kw < -IDLE_KW ? negative : idle;
  if (asset.in_service === false) return ["Out of service", "warning"];
  if (asset.out_of_use) return ["Out of use", "alarm"];
  if (asset.asleep) return ["Asleep", asset.severity];
  if (asset.doubt) return [capital(asset.doubt), "alarm"];
  if (asset.soc_doubt) return [`Charge: ${asset.soc_doubt}`, "alarm"];
  if (asset.breaker === "open") return ["Outage", "alarm"];
  if (asset.shed) return [asset.kw > IDLE_KW ? "Shed, still on" : "Shed", "warning"];
  const standsBy = !flag && !outage && mode !== "observe";
  const words = {
    utility: flowing("Importing", "Exporting", "No flow"),
    battery: flowing("Discharging", "Charging", standsBy ? "Standing by" : "Resting"),
    pv:
      asset.limit_kw == null
        ? flowing("Generating", "Idle", "Idle")
        : `Limit ${rating(Math.round(asset.limit_kw))}`,
    load: loadKind(asset),
  };
  return [words[kind], asset.severity];
}

function loadKind({ derived, critical, sheddable }) {
  if (derived) return critical ? "Derived, critical" : "Derived load";
  return critical ? "Critical load" : sheddable ? "Sheddable load" : "Load";
}

function feeder({ kind, asset, x, y, side, stem, roomy, room }, state) {
  const [words, tone] = condition(kind, asset, state);
  const isUnknown = asset.kw == null && !asset.asleep;
  const position = asset.sheddable ? (asset.shed ? "open" : "closed") : asset.breaker;
  const middle = side * (stem + HALF);
  const flows = Math.abs(asset.kw) > IDLE_KW;
  // Where a word gives the direction, a sign would give it twice.
  const shownKw = kind === "utility" || kind === "battery" ? Math.abs(asset.kw) : asset.kw;

  const top = roomy ? middle - 19 : side > 0 ? middle + HALF + 19 : middle - HALF - 52;
  const place = (dy) =>
    roomy ? { x: HALF + 15, y: top + dy } : { y: top + dy * 0.88, "text-anchor": "middle" };
  const letters = Math.floor(room / LETTER);
  const reading = asset.kw != null ? kw(shownKw) : isUnknown ? "power unknown" : "no reading";
  const summary = `${asset.name}: ${reading}, ${words}`;

  return svg(
    "g",
    {
      class: `${roomy ? "" : "compact"} ${tone ?? ""}`,
      transform: `translate(${x} ${y})`,
      role: "img",
      "data-asset": asset.name,
    },
    svg("title", null, summary),
    svg("path", { class: isUnknown ? "unknown" : !flows && "off", d: `M0 0V${side * stem}` }),
    position && breaker(position, side * stem * 0.3),
    flows &&
      arrow(0, side * stem * (position ? 0.7 : 0.5), Math.sign(asset.kw) * (kind === "load" ? side : -side)),
    svg("g", { transform: `translate(0 ${middle})` }, SYMBOLS[kind](asset)),
    svg("text", { class: "name", ...place(0) }, shortened(asset.name, letters - 1)),
    svg(
      "text",
      { class: isUnknown ? "value doubt" : "value", ...place(27) },
      asset.kw != null ? power(shownKw) : isUnknown ? "?" : UNKNOWN,
      svg("tspan", { class: "unit", dx: 4 }, "kW"),
    ),
    svg("text", { class: "state", ...place(47) }, shortened(words, letters + 3)),
  );
}

/** A line between two buses, or a hybrid inverter. Its flow is positive from the first to the second. */
function tie({ line, ends, x }, left) {
  const middle = (ends[0] + ends[1]) / 2,
    size = line.kw == null ? null : Math.abs(line.kw);
  const limit = line.limit_kw == null ? "" : ` of ${rating(line.limit_kw)}`;
  const words = size == null ? `? kW${limit}` : kw(size) + limit;
  const name = line.is_inverter ? `Inverter ${line.between[0]}` : `Line from ${line.between.join(" to ")}`;
  const overloaded = line.limit_kw != null && size > line.limit_kw + IDLE_KW;
  return svg(
    "g",
    { class: overloaded && "warning", role: "img", "data-line": line.between.join(" ") },
    svg("title", null, `${name}: ${size == null ? "flow unknown" : kw(line.kw)}${limit}`),
    svg("path", { d: `M${left} ${ends[0]}H${x}V${ends[1]}H${left}` }),
    size > IDLE_KW && arrow(x, middle, Math.sign(line.kw * (ends[1] - ends[0]))),
    svg(
      "text",
      { class: "state", transform: `translate(${x - 11} ${middle}) rotate(-90)`, "text-anchor": "middle" },
      words,
    ),
  );
}
