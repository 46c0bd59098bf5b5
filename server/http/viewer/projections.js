// From a tree's points to a plane whose y axis points up, and back where that is possible.
//
// Each is fitted to some points, whose middle becomes the origin. It has `half`, how far they reach
// from there; `flatten(point)`; `ring(point, radius)`, the outline of a ball as lines in the plane;
// and `boxOf(low, high)`, the API's box for a rectangle of the plane. A flat one has `axes` and
// `lift(spot)`, and a solid one `edges` and `turn(dx, dy)`.

const EARTH_RADIUS = 6371008.8;
const DEGREE = Math.PI / 180;
const TURN = Array.from({ length: 97 }, (_, step) => (step / 48) * Math.PI);
const wrapped = (longitude) => longitude - 360 * Math.round(longitude / 360);
const clamped = (value, most) => Math.max(-most, Math.min(most, value));

// A single point gets a little room around it.
function boundsOf(points, leastHalf) {
  const axes = points[0].map((_, axis) => points.map((point) => point[axis]));
  const ends = axes.map((values) => [Math.min(...values), Math.max(...values)]);
  const half = ends.map(([low, high]) => (high - low) / 2);
  return { middle: ends.map(([low, high]) => (low + high) / 2), half: half.some(Boolean) ? half : half.map(() => leastHalf) };
}

// The meridian opposite the widest gap between the places, so that the map is not cut among them.
function middleMeridian(places) {
  const longitudes = places.map(([, longitude]) => wrapped(longitude)).sort((a, b) => a - b);
  const gaps = longitudes.map((longitude, index) => (longitudes[index + 1] ?? longitudes[0] + 360) - longitude);
  const widest = gaps.indexOf(Math.max(...gaps));
  return gaps[widest] < 60 ? 0 : wrapped(longitudes[widest] + gaps[widest] / 2 + 180);
}

class Globe {
  hint = "Click the map for the nearest points. Drag to move, scroll to zoom.";

  constructor(places) {
    this.meridian = middleMeridian(places);
    const { middle, half } = boundsOf(places.map(([latitude, longitude]) => [wrapped(longitude - this.meridian), latitude]), 0.01);
    [this.east, this.north] = middle;
    // A degree of longitude is drawn as long as it is at the middle latitude.
    this.squeeze = Math.max(Math.cos(this.north * DEGREE), 0.1);
    this.half = [half[0] * this.squeeze, half[1]];
    this.axes = [
      { name: "longitude", unit: "°", wrap: wrapped, valueAt: (x) => this.meridian + clamped(this.east + x / this.squeeze, 180),
        spotOf: (longitude) => (longitude - this.meridian - this.east) * this.squeeze },
      { name: "latitude", unit: "°", valueAt: (y) => clamped(this.north + y, 90), spotOf: (latitude) => latitude - this.north },
    ];
  }

  flatten = ([latitude, longitude]) => [(wrapped(longitude - this.meridian) - this.east) * this.squeeze, latitude - this.north];
  lift = ([x, y]) => [this.axes[1].valueAt(y), wrapped(this.axes[0].valueAt(x))];

  boxOf(low, high) {
    const box = { low: this.lift(low), high: this.lift(high) };
    if (this.axes[0].valueAt(high[0]) - this.axes[0].valueAt(low[0]) > 359.999) [box.low[1], box.high[1]] = [-180, 180];
    return box;
  }

  ring([latitude, longitude], radius) {
    const [sine, cosine] = [Math.sin(latitude * DEGREE), Math.cos(latitude * DEGREE)];
    const arc = radius / EARTH_RADIUS;
    const lines = [[]];
    for (const bearing of TURN) {
      const height = sine * Math.cos(arc) + cosine * Math.sin(arc) * Math.cos(bearing);
      const east = Math.atan2(Math.sin(bearing) * Math.sin(arc) * cosine, Math.cos(arc) - sine * height);
      const point = this.flatten([Math.asin(height) / DEGREE, longitude + east / DEGREE]);
      if (Math.abs(point[0] - lines.at(-1).at(-1)?.[0]) > 180 * this.squeeze) lines.push([]);
      lines.at(-1).push(point);
    }
    return lines;
  }
}

class Plane {
  hint = "Click anywhere for the nearest points. Drag to move, scroll to zoom.";

  constructor(points, metric) {
    Object.assign(this, boundsOf(points, 1));
    this.axes = ["x", "y"].map((name, axis) => (
      { name, unit: "", valueAt: (spot) => spot + this.middle[axis], spotOf: (value) => value - this.middle[axis] }));
    this.length = {
      METRIC_EUCLIDEAN: Math.hypot,
      METRIC_MANHATTAN: (x, y) => Math.abs(x) + Math.abs(y),
      METRIC_CHEBYSHEV: (x, y) => Math.max(Math.abs(x), Math.abs(y)),
    }[metric];
  }

  flatten = (point) => point.map((value, axis) => value - this.middle[axis]);
  lift = (spot) => spot.map((value, axis) => value + this.middle[axis]);
  boxOf = (low, high) => ({ low: this.lift(low), high: this.lift(high) });

  ring(point, radius) {
    if (!this.length) return [];
    const [x, y] = this.flatten(point);
    const directions = TURN.map((angle) => [Math.cos(angle), Math.sin(angle)]);
    return [directions.map(([dx, dy]) => [x + (radius * dx) / this.length(dx, dy), y + (radius * dy) / this.length(dx, dy)])];
  }
}

class Space {
  hint = "Click a point for its nearest. Drag to turn, or with Shift to move; scroll to zoom.";
  yaw = 0.4;
  pitch = 0.2;

  constructor(points, metric) {
    const { middle, half } = boundsOf(points, 1);
    this.middle = middle;
    const corner = middle.map((value, axis) => value - half[axis]);
    this.edges = ["x", "y", "z"].map((name, axis) => {
      const end = corner.map((value, other) => (other === axis ? value + 2 * half[axis] : value));
      return { name, range: [corner[axis], end[axis]], ends: [corner, end] };
    });
    this.half = [Math.hypot(half[0], half[2]), Math.hypot(half[1], Math.hypot(half[0], half[2]) / 2)];
    this.round = metric === "METRIC_EUCLIDEAN";
  }

  flatten = (point) => {
    const [x, y, z] = point.map((value, axis) => value - this.middle[axis]);
    const depth = z * Math.cos(this.yaw) - x * Math.sin(this.yaw);
    return [x * Math.cos(this.yaw) + z * Math.sin(this.yaw), y * Math.cos(this.pitch) - depth * Math.sin(this.pitch)];
  };

  // The least box around the rectangle's rays, as far as those run among the points.
  boxOf(low, high) {
    const reach = Math.hypot(...this.edges.map(({ range }) => (range[1] - range[0]) / 2));
    const corners = [low[0], high[0]].flatMap((x) => [low[1], high[1]].flatMap((y) => [-reach, reach].map((away) => {
      const depth = away * Math.cos(this.pitch) - y * Math.sin(this.pitch);
      return [x * Math.cos(this.yaw) - depth * Math.sin(this.yaw), y * Math.cos(this.pitch) + away * Math.sin(this.pitch),
        x * Math.sin(this.yaw) + depth * Math.cos(this.yaw)];
    })));
    const ends = (pick) => this.middle.map((value, axis) => value + pick(...corners.map((corner) => corner[axis])));
    return { low: ends(Math.min), high: ends(Math.max) };
  }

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
  if (metric === "METRIC_HAVERSINE") return new Globe(points);
  return dimension === 2 ? new Plane(points, metric) : new Space(points, metric);
}
