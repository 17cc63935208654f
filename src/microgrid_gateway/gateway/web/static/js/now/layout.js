// Where everything goes in the one-line diagram: buses one under another, sources above each and loads below.
// A bus with more feeders than fit across goes on in further rows, joined down the right side.

const LANE = 30; // for each line between buses, down the left side
const ROOMY_CELL = 215; // enough for words beside a symbol; with less they go beyond it
const LEAST_CELL = 116;
const EDGE = 12;

export function layOut(state, width) {
  const left = EDGE + LANE * state.lines.length, right = width - EDGE;
  const tagged = (kind, assets) => assets.map((asset) => ({ kind, asset }));
  const sources = [...tagged("utility", [state.utility]), ...tagged("pv", state.pv), ...tagged("battery", state.batteries)];
  const buses = state.buses.map((name) => {
    const here = ({ asset }) => asset.bus === name;
    return { name, above: sources.filter(here), below: tagged("load", state.loads).filter(here) };
  });

  const busiest = Math.max(...buses.flatMap((bus) => [bus.above.length, bus.below.length]));
  const roomy = (right - left) / busiest >= ROOMY_CELL;
  const across = Math.max(Math.floor((right - left) / LEAST_CELL), 1);
  const stem = roomy && buses.length === 1 ? 104 : 64;
  const reach = stem + (roomy ? 72 : 118);

  const feeders = [];
  let y = 0;
  for (const bus of buses) {
    const [above, below] = [inRows(bus.above, across), inRows(bus.below, across)];
    bus.rows = [];
    for (let row = 0; row < Math.max(above.length, below.length, 1); row++) {
      y += above[row] ? reach : 34;
      bus.rows.push(y);
      for (const [side, members] of [[-1, above[row]], [1, below[row]]]) {
        members?.forEach((feeder, index) => {
          const cell = (right - left) / members.length;
          // With words beside it, a symbol stands left of its cell's middle.
          const x = left + cell * (index + 0.5) - (roomy ? 62 : 0);
          feeders.push({ ...feeder, x, y, side, stem, roomy, room: roomy ? cell / 2 + 18 : cell - 8 });
        });
      }
      y += below[row] ? reach : 22;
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
  const count = Math.ceil(items.length / most), size = Math.ceil(items.length / count);
  return Array.from({ length: count }, (_, row) => items.slice(row * size, (row + 1) * size));
}
