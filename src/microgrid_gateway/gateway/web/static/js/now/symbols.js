// The diagram's symbols, each drawn around its own origin.

import { svg } from "../dom.js";
import { number } from "../format.js";

export const HALF = 26; // from a symbol's middle to where its conductor starts

const path = (d, look) => svg("path", { d, class: look });
const box = (halfWidth) =>
  svg("rect", { class: "body", x: -halfWidth, y: -HALF, width: 2 * halfWidth, height: 2 * HALF, rx: 6 });

export const SYMBOLS = {
  utility: () => [svg("circle", { class: "body", r: HALF }), path("M-14 0q7-17 14 0t14 0")],
  pv: () => [box(HALF), path("M-11-11h22l5 22h-32zM-13.5 0h27M-3.7-11l-1.7 22M3.7-11l1.7 22", "thin")],
  load: () => [box(HALF), path("M-12-2h24l-12 16zM0-14v12")],
  battery({ soc_pct: pct }) {
    const filled = ((2 * HALF - 8) * (pct ?? 0)) / 100;
    return [
      box(HALF),
      svg("rect", {
        class: "charge",
        x: 4 - HALF,
        y: HALF - 4 - filled,
        width: 2 * HALF - 8,
        height: filled,
        rx: 2,
      }),
      path(`M-17 ${-HALF}v-4h8v4M9 ${-HALF}v-4h8v4`, "solid"),
      svg(
        "text",
        { class: "inside", "text-anchor": "middle", y: 5 },
        pct == null ? "? %" : `${number(pct)} %`,
      ),
    ];
  },
};

/** Filled while closed, hollow while open. */
export const breaker = (position, y) =>
  svg(
    "g",
    { transform: `translate(0 ${y})`, "data-breaker": position },
    svg("rect", { class: position === "closed" ? "solid" : "hollow", x: -7, y: -7, width: 14, height: 14 }),
    position !== "closed" &&
      svg("text", { class: "state", x: 13, y: 4.5 }, position === "open" ? "open" : "?"),
  );

/** `direction` is 1 for down and -1 for up. */
export const arrow = (x, y, direction) =>
  path(
    `M${x - 6} ${y - 5 * direction}h12l-6 ${11 * direction}z`,
    `solid flow-${direction > 0 ? "down" : "up"}`,
  );
