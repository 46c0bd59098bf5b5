// The picture of a prefix: the first k points, the later ones faintly, and the balls that cover all.
import { dots, line, surface } from "./units.js";

const MOST_RINGS = 400;

export class Plot {
  // `onPick` gets { point } for a place, or { row } where only a drawn point can be picked.
  constructor(canvas, onPick) {
    this.canvas = canvas;
    let dragged = 0;
    canvas.onpointerdown = (event) => {
      dragged = 0;
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointermove = ({ buttons, movementX, movementY }) => {
      if (buttons === 0) return;
      dragged += Math.hypot(movementX, movementY);
      this.drag(movementX, movementY);
    };
    canvas.onclick = ({ offsetX, offsetY }) => {
      const picked = dragged < 4 && this.pick(offsetX, offsetY);
      if (picked) onPick(picked);
    };
    canvas.onwheel = (event) => {
      event.preventDefault();
      this.zoomAt(event.offsetX, event.offsetY, Math.exp(-event.deltaY / 400));
    };
  }

  show(points, projection) {
    Object.assign(this, { points, projection, zoom: 1, shift: [0, 0], query: null, neighbors: [] });
  }

  // Pixels for each unit of the plane.
  get scale() {
    const [x, y] = this.projection.half;
    const fit = Math.min((this.canvas.clientWidth / 2 - 12) / x, (this.canvas.clientHeight / 2 - 12) / y);
    return this.zoom * (Number.isFinite(fit) ? fit : 1);
  }

  // Where the plane's origin is.
  get origin() {
    return [this.canvas.clientWidth / 2 + this.shift[0], this.canvas.clientHeight / 2 + this.shift[1]];
  }

  toPixels(spots) {
    const { scale, origin } = this;
    return spots.map(([x, y]) => [origin[0] + x * scale, origin[1] - y * scale]);
  }

  place(points) {
    return this.toPixels(points.map(this.projection.flatten));
  }

  drag(dx, dy) {
    if (this.projection.turn) this.projection.turn(dx, dy);
    else this.shift = [this.shift[0] + dx, this.shift[1] + dy];
    this.draw();
  }

  zoomAt(x, y, factor) {
    const { origin } = this;
    this.shift = [x, y].map((at, axis) => this.shift[axis] + (origin[axis] - at) * (factor - 1));
    this.zoom *= factor;
    this.draw();
  }

  pick(x, y) {
    if (this.projection.lift) {
      const point = this.projection.lift([(x - this.origin[0]) / this.scale, (this.origin[1] - y) / this.scale]);
      return point && { point };
    }
    const gaps = this.place(this.points).map(([px, py]) => Math.hypot(px - x, py - y));
    return { row: gaps.indexOf(Math.min(...gaps)) };
  }

  draw() {
    const { pen, colour } = surface(this.canvas);
    const { projection, points, k } = this;
    pen.strokeStyle = colour("line");
    for (const spots of projection.grid) line(pen, this.toPixels(spots));
    pen.fillStyle = colour("rest");
    for (const [x, y] of this.place(points.slice(k))) pen.fillRect(x - 0.75, y - 0.75, 1.5, 1.5);

    pen.strokeStyle = pen.fillStyle = colour("chosen");
    pen.globalAlpha = 0.22;
    for (const point of k <= MOST_RINGS ? points.slice(0, k) : []) {
      for (const spots of projection.ring(point, this.radius)) line(pen, this.toPixels(spots));
    }
    pen.globalAlpha = 1;
    dots(pen, this.place(points.slice(0, k)), Math.max(1, 4.4 - 0.85 * Math.log10(k)));

    if (!this.query) return;
    pen.strokeStyle = pen.fillStyle = colour("accent");
    const [[x, y], ...found] = this.place([this.query, ...this.neighbors]);
    dots(pen, found, 3);
    pen.lineWidth = 2;
    pen.beginPath();
    pen.arc(x, y, 9, 0, 2 * Math.PI);
    pen.stroke();
  }
}
