// The grid and the labels of a plot.
import { line } from "./units.js";

// Round numbers from `low` to `high`, about `wanted` of them, each with its text.
function ticks(low, high, wanted, wrap = (value) => value) {
  const rough = (high - low) / Math.max(wanted, 1);
  if (!(rough > 0)) return [];
  const power = Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].find((factor) => factor * 10 ** power >= rough) * 10 ** power;
  const first = Math.ceil(low / step);
  const text = (value) =>
    Math.abs(power) > 9 ? value.toExponential(2) : value.toLocaleString("en-US", { maximumFractionDigits: Math.max(0, -power) });
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step)
    .map((value) => ({ value, text: text(wrap(value) + 0) }));
}

// Two axes, along the bottom and the left. Each has a `name`, a `unit`, the `range` of its values
// that is in view, and `pixel(value)`.
export function drawFlatAxes({ pen, width, height, colour }, [across, up]) {
  const marksOf = (axis, pixels) => ticks(...axis.range, pixels, axis.wrap).map(({ value, text }) => [axis.pixel(value), text + axis.unit]);
  const columns = marksOf(across, Math.abs(across.pixel(across.range[1]) - across.pixel(across.range[0])) / 90);
  const rows = marksOf(up, Math.abs(up.pixel(up.range[1]) - up.pixel(up.range[0])) / 55);
  pen.strokeStyle = colour("line");
  for (const [x] of columns) line(pen, [[x, 0], [x, height]]);
  for (const [y] of rows) line(pen, [[0, y], [width, y]]);
  // The labels go over the points.
  return () => {
    const write = (text, x, y, align) => label({ pen, colour }, text, x, y, align);
    for (const [x, text] of columns) if (x > 70 && x < width - 100) write(text, x, height - 6, "center");
    for (const [y, text] of rows) if (y > 28 && y < height - 14) write(text, 6, y + 4, "left");
    write(across.name, width - 8, height - 6, "right");
    write(up.name, 6, 15, "left");
  };
}

// Three edges of the points' bounding box, from one corner. Each has a `name`, the `range` of its
// values, and the pixels of its two `ends`.
export function drawSolidAxes({ pen, colour }, axes) {
  pen.strokeStyle = colour("muted");
  for (const { ends } of axes) line(pen, ends);
  const short = (value) => Number(value.toPrecision(4)).toLocaleString("en-US", { maximumSignificantDigits: 4 });
  return () => {
    for (const { name, range, ends } of axes) label({ pen, colour }, `${name}: ${range.map(short).join(" to ")}`, ends[1][0], ends[1][1] - 6, "center");
  };
}

function label({ pen, colour }, text, x, y, align) {
  Object.assign(pen, { textAlign: align, lineWidth: 3, strokeStyle: colour("panel"), fillStyle: colour("muted") });
  pen.strokeText(text, x, y);
  pen.fillText(text, x, y);
}
