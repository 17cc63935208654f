// Where everything goes in the one-line diagram: buses one under another, with their feeders below them.
// Only the utility's bus has its sources above.
// A bus with more feeders than fit across goes on in further rows, joined down the right side.

const LANE = 30; // for each line between buses, down the left side
const ROOMY_CELL = 215; // enough for words beside a symbol; with less they go beyond it
const LEAST_CELL = 116;
const EDGE = 12;
const GAP = 32;

export function layOut(state, width) {
  const left = EDGE + LANE * state.lines.length,
    right = width - EDGE;
  const tagged = (kind, assets) => assets.map((asset) => ({ kind, asset }));
  const sources = [
    ...tagged("utility", [state.utility]),
    ...tagged("pv", state.pv),
    ...tagged("battery", state.batteries),
  ];
  const loads = tagged("load", state.loads);
  const across = Math.max(Math.floor((right - left) / LEAST_CELL), 1);
  const buses = state.buses.map((name, index) => {
    const here = ({ asset }) => asset.bus === name;
    const [above, below] = index === 0 ? [sources, loads] : [[], [...sources, ...loads]];
    return {
      name,
      above: inRows(above.filter(here), across),
      below: inRows(below.filter(here), across),
      rows: [],
    };
  });

  const isRoomy = (members) => (right - left) / members.length >= ROOMY_CELL;
  const isSmall =
    buses.length === 1 && [buses[0].above, buses[0].below].every((rows) => isRoomy(rows.flat()));
  const stem = isSmall ? 104 : 56;
  const reach = (members) => (members ? stem + (isRoomy(members) ? 72 : 118) : 0);

  const feeders = [];
  function place(members, y, side) {
    const cell = (right - left) / members.length,
      roomy = isRoomy(members);
    members.forEach((feeder, index) => {
      // With words beside it, a symbol stands left of its cell's middle.
      const x = left + cell * (index + 0.5) - (roomy ? 62 : 0);
      feeders.push({ ...feeder, x, y, side, stem, roomy, room: roomy ? cell / 2 + 18 : cell - 8 });
    });
  }

  let y = -GAP;
  for (const { above, below, rows } of buses) {
    for (let row = 0; row < Math.max(above.length, below.length, 1); row++) {
      y += GAP + reach(above[row]);
      rows.push(y);
      place(above[row] ?? [], y, -1);
      place(below[row] ?? [], y, 1);
      y += reach(below[row]) || GAP;
    }
  }

  const heightOf = (name) => buses.find((bus) => bus.name === name).rows[0];
  // Short lines take the inner lanes, so that fewer cross.
  const lines = state.lines
    .map((line) => ({ line, ends: line.between.map(heightOf) }))
    .sort((a, b) => Math.abs(a.ends[0] - a.ends[1]) - Math.abs(b.ends[0] - b.ends[1]))
    .map((placed, lane) => ({ ...placed, x: left - LANE * lane - 18 }));
  return { buses, feeders, lines, left, right, height: y };
}

/** Rows of nearly equal length. */
function inRows(items, most) {
  const count = Math.ceil(items.length / most),
    size = Math.ceil(items.length / count);
  return Array.from({ length: count }, (_, row) => items.slice(row * size, (row + 1) * size));
}
