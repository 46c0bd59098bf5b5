// From a tree's points to a plane whose y axis points up, and back where that is possible.
//
// Each has `half`, how far the picture reaches from the origin; `flatten(point)`; and `ring(point,
// radius)`, the outline of a ball as lines in the plane.

const EARTH_RADIUS = 6371008.8;
const DEGREE = Math.PI / 180;
const TURN = Array.from({ length: 97 }, (_, step) => (step / 48) * Math.PI);
const wrapped = (longitude) => ((longitude + 540) % 360) - 180;

class Globe {
  half = [180, 90];
  hint = "Click the map for the nearest points. Drag to move, scroll to zoom.";
  grid = [
    ...Array.from({ length: 13 }, (_, step) => [[30 * step - 180, -90], [30 * step - 180, 90]]),
    ...Array.from({ length: 7 }, (_, step) => [[-180, 30 * step - 90], [180, 30 * step - 90]]),
  ];

  flatten = ([latitude, longitude]) => [wrapped(longitude), latitude];
  lift = ([x, y]) => (Math.abs(x) <= 180 && Math.abs(y) <= 90 ? [y, x] : null);

  ring([latitude, longitude], radius) {
    const [sine, cosine] = [Math.sin(latitude * DEGREE), Math.cos(latitude * DEGREE)];
    const arc = radius / EARTH_RADIUS;
    const lines = [[]];
    for (const bearing of TURN) {
      const height = sine * Math.cos(arc) + cosine * Math.sin(arc) * Math.cos(bearing);
      const east = Math.atan2(Math.sin(bearing) * Math.sin(arc) * cosine, Math.cos(arc) - sine * height);
      const point = [wrapped(longitude + east / DEGREE), Math.asin(height) / DEGREE];
      if (Math.abs(point[0] - lines.at(-1).at(-1)?.[0]) > 180) lines.push([]);
      lines.at(-1).push(point);
    }
    return lines;
  }
}

function boundsOf(points) {
  const axes = points[0].map((_, axis) => points.map((point) => point[axis]));
  const ends = axes.map((values) => [Math.min(...values), Math.max(...values)]);
  return { middle: ends.map(([low, high]) => (low + high) / 2), half: ends.map(([low, high]) => (high - low) / 2) };
}

class Plane {
  hint = "Click anywhere for the nearest points. Drag to move, scroll to zoom.";
  grid = [];

  constructor(points, metric) {
    Object.assign(this, boundsOf(points));
    this.length = {
      METRIC_EUCLIDEAN: Math.hypot,
      METRIC_MANHATTAN: (x, y) => Math.abs(x) + Math.abs(y),
      METRIC_CHEBYSHEV: (x, y) => Math.max(Math.abs(x), Math.abs(y)),
    }[metric];
  }

  flatten = (point) => point.map((value, axis) => value - this.middle[axis]);
  lift = (spot) => spot.map((value, axis) => value + this.middle[axis]);

  ring(point, radius) {
    if (!this.length) return [];
    const [x, y] = this.flatten(point);
    const directions = TURN.map((angle) => [Math.cos(angle), Math.sin(angle)]);
    return [directions.map(([dx, dy]) => [x + (radius * dx) / this.length(dx, dy), y + (radius * dy) / this.length(dx, dy)])];
  }
}

class Space {
  hint = "Click a point for its nearest. Drag to turn, scroll to zoom.";
  grid = [];
  yaw = 0.4;
  pitch = 0.2;

  constructor(points, metric) {
    const { middle, half } = boundsOf(points);
    this.middle = middle;
    this.half = [Math.hypot(half[0], half[2]), Math.hypot(half[1], Math.hypot(half[0], half[2]) / 2)];
    this.round = metric === "METRIC_EUCLIDEAN";
  }

  flatten = (point) => {
    const [x, y, z] = point.map((value, axis) => value - this.middle[axis]);
    const depth = z * Math.cos(this.yaw) - x * Math.sin(this.yaw);
    return [x * Math.cos(this.yaw) + z * Math.sin(this.yaw), y * Math.cos(this.pitch) - depth * Math.sin(this.pitch)];
  };

  turn(dx, dy) {
    this.yaw += dx / 150;
    this.pitch += dy / 150;
  }

  ring(point, radius) {
    const [x, y] = this.flatten(point);
    return this.round ? [TURN.map((angle) => [x + radius * Math.cos(angle), y + radius * Math.sin(angle)])] : [];
  }
}

export const canDraw = ({ metric, dimension }) =>
  !["METRIC_HAMMING", "METRIC_JACCARD"].includes(metric) && (dimension === 2 || dimension === 3);

export function projectionOf(points, { metric, dimension }) {
  if (metric === "METRIC_HAVERSINE") return new Globe();
  return dimension === 2 ? new Plane(points, metric) : new Space(points, metric);
}
