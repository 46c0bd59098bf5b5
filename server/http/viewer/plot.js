// The picture of a prefix: the first k points, the later ones faintly, and the balls that cover all.
import { drawFlatAxes, drawSolidAxes } from "./axes.js";
import { dots, line, surface } from "./units.js";

const MOST_RINGS = 400;
const MARGIN = 30;

export class Plot {
  // `onPick` gets { point } for a place, or { row } where only a drawn point can be picked.
  // `onMove` is called when another part of the space has come into view.
  constructor(canvas, onPick, onMove) {
    Object.assign(this, { canvas, onMove });
    let dragged = 0;
    canvas.onpointerdown = (event) => {
      dragged = 0;
      canvas.setPointerCapture(event.pointerId);
    };
    canvas.onpointermove = ({ buttons, movementX, movementY, shiftKey }) => {
      if (buttons === 0) return;
      dragged += Math.hypot(movementX, movementY);
      if (dragged >= 4) this.drag(movementX, movementY, shiftKey);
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

  // Forgets the view and the picked point.
  reset() {
    Object.assign(this, { projection: null, zoom: 1, shift: [0, 0], query: null, neighbors: [] });
  }

  // Takes a projection that was fitted to all points anew. A solid one stays turned as it was.
  fit(projection) {
    if (this.projection?.turn) Object.assign(projection, { yaw: this.projection.yaw, pitch: this.projection.pitch });
    this.projection = projection;
  }

  get isMoved() {
    return this.zoom !== 1 || this.shift.some(Boolean);
  }

  spotAt(x, y) {
    return [(x - this.origin[0]) / this.scale, (this.origin[1] - y) / this.scale];
  }

  // The lower left and the upper right corner of the view, in the plane.
  get corners() {
    return [this.spotAt(0, this.canvas.clientHeight), this.spotAt(this.canvas.clientWidth, 0)];
  }

  get visibleBox() {
    return this.projection.boxOf(...this.corners);
  }

  // Pixels for each unit of the plane.
  get scale() {
    const [x, y] = this.projection.half;
    const fit = Math.min((this.canvas.clientWidth / 2 - MARGIN) / x, (this.canvas.clientHeight / 2 - MARGIN) / y);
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

  drag(dx, dy, moves) {
    if (this.projection.turn && !moves) this.projection.turn(dx, dy);
    else this.shift = [this.shift[0] + dx, this.shift[1] + dy];
    this.draw();
    if (this.isMoved) this.onMove();
  }

  zoomAt(x, y, factor) {
    const { origin } = this;
    this.shift = [x, y].map((at, axis) => this.shift[axis] + (origin[axis] - at) * (factor - 1));
    this.zoom *= factor;
    this.draw();
    this.onMove();
  }

  pick(x, y) {
    if (this.projection.lift) return { point: this.projection.lift(this.spotAt(x, y)) };
    const gaps = this.place(this.points).map(([px, py]) => Math.hypot(px - x, py - y));
    return gaps.length > 0 && { row: gaps.indexOf(Math.min(...gaps)) };
  }

  // Draws the axes, and returns a function that labels them.
  drawAxes(paper) {
    const { axes, edges } = this.projection;
    if (edges) return drawSolidAxes(paper, edges.map((edge) => ({ ...edge, ends: this.place(edge.ends) })));
    return drawFlatAxes(paper, axes.map((axis, index) => ({
      ...axis,
      range: this.corners.map((corner) => axis.valueAt(corner[index])),
      pixel: (value) => this.toPixels([[axis.spotOf(value), axis.spotOf(value)]])[0][index],
    })));
  }

  draw() {
    const paper = surface(this.canvas);
    const label = this.drawAxes(paper);
    this.drawPoints(paper);
    label();
  }

  drawPoints({ pen, colour }) {
    const { projection, points, k } = this;
    pen.fillStyle = colour("rest");
    for (const [x, y] of this.place(points.slice(k))) pen.fillRect(x - 0.75, y - 0.75, 1.5, 1.5);

    pen.strokeStyle = pen.fillStyle = colour("chosen");
    pen.globalAlpha = 0.22;
    for (const point of k <= MOST_RINGS ? points.slice(0, k) : []) {
      for (const spots of projection.ring(point, this.radius)) line(pen, this.toPixels(spots));
    }
    pen.globalAlpha = 1;
    dots(pen, this.place(points.slice(0, k)), Math.max(1, 4.4 - 0.85 * Math.log10(k || 1)));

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
