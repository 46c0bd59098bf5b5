// Numbers for people.

export const count = (number) => Number(number).toLocaleString("en-US");

function rounded(number) {
  const extreme = number !== 0 && (number < 1e-4 || number >= 1e9);
  return extreme ? number.toExponential(2) : number.toLocaleString("en-US", { maximumSignificantDigits: 4 });
}

export function distance(number, metric) {
  if (metric === "METRIC_HAVERSINE") return number >= 1000 ? `${rounded(number / 1000)} km` : `${rounded(number)} m`;
  const unit = { METRIC_ANGULAR: " rad", METRIC_HAMMING: " bits", METRIC_LEVENSHTEIN: " edits" }[metric];
  return rounded(number) + (unit ?? "");
}

// METRIC_HAVERSINE is "haversine".
export const word = (name) => name.slice(name.lastIndexOf("_") + 1).toLowerCase();

// Readies a canvas to be drawn on in CSS pixels, and gives the colours of the page.
export function surface(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "11px system-ui, sans-serif";
  const style = getComputedStyle(canvas);
  return { pen, width, height, colour: (name) => style.getPropertyValue(`--${name}`) };
}

export function line(pen, points) {
  pen.beginPath();
  for (const [x, y] of points) pen.lineTo(x, y);
  pen.stroke();
}

export function dots(pen, points, radius) {
  pen.beginPath();
  for (const [x, y] of points) {
    pen.moveTo(x + radius, y);
    pen.arc(x, y, radius, 0, 2 * Math.PI);
  }
  pen.fill();
}
