// The coverage curve, on logarithmic axes.
import { count, distance, dots, line, surface } from "./units.js";

const MARGIN = { left: 72, right: 24, top: 10, bottom: 20 };

// Round numbers between two bounds, five at the most.
function ticks(low, high) {
  const values = [];
  const multiples = high / low < 5 ? [1, 1.5, 2, 3, 4, 6, 8] : high / low < 100 ? [1, 2, 5] : [1];
  for (let power = Math.floor(Math.log10(low)); power <= Math.log10(high); ++power) {
    values.push(...multiples.map((multiple) => multiple * 10 ** power));
  }
  const inside = values.filter((value) => value >= low && value <= high);
  return inside.filter((_, index) => index % Math.ceil(inside.length / 5) === 0);
}

export function drawCurve(canvas, radii, k, metric) {
  const { pen, width, height, colour } = surface(canvas);
  const positive = radii.filter((radius) => radius > 0);
  if (positive.length === 0) return;
  const [high, low] = [positive[0] * 1.2, positive.at(-1) / 1.2];
  const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
  const x = (centers) => MARGIN.left + ((right - MARGIN.left) * Math.log(centers)) / Math.log(radii.length + 1);
  const y = (radius) => MARGIN.top + ((bottom - MARGIN.top) * Math.log(high / Math.max(radius, low))) / Math.log(high / low);

  pen.strokeStyle = colour("line");
  pen.fillStyle = colour("muted");
  pen.textAlign = "center";
  for (const centers of ticks(1, radii.length)) {
    line(pen, [[x(centers), MARGIN.top], [x(centers), bottom]]);
    pen.fillText(count(centers), x(centers), height - 5);
  }
  pen.textAlign = "right";
  for (const radius of ticks(low, high)) {
    line(pen, [[MARGIN.left, y(radius)], [right, y(radius)]]);
    pen.fillText(distance(radius, metric), MARGIN.left - 6, y(radius) + 4);
  }
  pen.strokeStyle = colour("chosen");
  pen.lineWidth = 2;
  line(pen, radii.map((radius, index) => [x(index + 1), y(radius)]));
  pen.fillStyle = colour("accent");
  dots(pen, [[x(k), y(radii[k - 1])]], 4.5);
}
