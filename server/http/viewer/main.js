// Ties the page to the API. Whatever comes from the server goes into the page as text.
import { call, hasKey, idsOf, listTrees, pointsOf, setKey } from "./api.js";
import { drawCurve } from "./curve.js";
import { Plot } from "./plot.js";
import { canDraw, projectionOf } from "./projections.js";
import { count, distance, surface, word } from "./units.js";

// A long order takes a while where the dimension is high.
const MOST_DRAWN = 30000;
const MOST_UNDRAWN = 500;
const NEIGHBORS = 6;
const REFRESH_MILLISECONDS = 1000;
// How long the view must rest before its points are fetched.
const REST_MILLISECONDS = 200;

const $ = (id) => document.getElementById(id);
const plot = new Plot($("plot"), (picked) => attempt(() => showNeighbors(picked)), fetchSoon);
let trees = [];
let shown = null; // The tree in view, with the version, ids and radii that were read.
let resting = null;

function element(tag, ...children) {
  const node = document.createElement(tag);
  node.append(...children);
  return node;
}

function say(problem) {
  $("problem").textContent = problem;
  $("problem").hidden = !problem;
}

async function attempt(work) {
  try {
    await work();
  } catch (error) {
    if (error.reason === "KEY_REQUIRED") $("login").hidden = false;
    if (error.reason !== "KEY_REQUIRED" || hasKey()) say(error.message);
  }
}

const chosenTree = () => trees.find((tree) => `#${tree.name}` === location.hash) ?? trees[0];

function itemOf(tree) {
  const size = tree.config ? `${count(tree.point_count)} points, ` : "";
  const link = element("a", element("strong", tree.name), element("small", size + word(tree.state)));
  link.href = `#${tree.name}`;
  if (tree === chosenTree()) link.setAttribute("aria-current", "true");
  return element("li", link);
}

async function refresh() {
  trees = await listTrees();
  $("login").hidden = true;
  $("no-trees").hidden = trees.length > 0;
  const list = element("ul", ...trees.map(itemOf));
  if (list.innerHTML !== $("trees").innerHTML) $("trees").replaceChildren(...list.children);
  const tree = chosenTree();
  if (tree?.name !== shown?.tree.name || JSON.stringify(tree?.config) !== JSON.stringify(shown?.tree.config)) open(tree);
  if (!shown) return;
  shown.tree = tree;
  if (shown.version !== tree.version && !shown.fetching) await fetchOrder();
}

function open(tree) {
  shown = tree && { tree, drawn: tree.config && canDraw(tree.config), radii: [] };
  plot.reset();
  say("");
  $("view").hidden = true;
  $("hint").hidden = false;
  $("neighbors").replaceChildren();
}

function fetchSoon() {
  clearTimeout(resting);
  resting = setTimeout(() => attempt(fetchOrder), REST_MILLISECONDS);
}

// Shows the order of all points or, once the view has been moved, of those in it.
async function fetchOrder() {
  const view = shown;
  const { tree, drawn } = view;
  const filter = drawn && plot.isMoved ? { conditions: [{ box: plot.visibleBox }] } : undefined;
  const asked = (view.fetching = call("Prefix", { tree: tree.name, k: drawn ? MOST_DRAWN : MOST_UNDRAWN, include_points: drawn, filter }));
  const { order, radius, version } = await asked.catch((error) => {
    if (view.fetching === asked) view.fetching = null;
    throw error;
  });
  if (view !== shown || view.fetching !== asked) return;
  const isEmpty = !order?.ids;
  // The covering radius of k points is the insertion distance of the next.
  Object.assign(view, { fetching: null, version, ids: order?.ids, radii: isEmpty ? [] : [...order.insertion_distances.slice(1), radius] });
  $("view").hidden = isEmpty && !filter;
  say($("view").hidden ? `${tree.name} has no points yet.` : "");
  if ($("view").hidden) return;
  if (drawn) {
    plot.points = pointsOf(order?.points);
    if (!plot.isMoved && !isEmpty) plot.fit(projectionOf(plot.points, tree.config));
    $("hint").textContent = plot.projection.hint;
  }
  describe(view, filter);
  draw();
}

function describe({ tree, drawn, version, radii }, filter) {
  const { metric, dimension } = tree.config;
  const space = metric === "METRIC_HAVERSINE" || !dimension ? "" : `, dimension ${dimension}`;
  $("name").textContent = tree.name;
  $("about").textContent = `${count(tree.point_count)} points, ${word(metric)}${space}, version ${version}`;
  $("visible").textContent = filter ? `${count(radii.length)}${radii.length === MOST_DRAWN ? " or more" : ""} in view` : "";
  $("fit").hidden = !filter;
  $("view").classList.toggle("no-plot", !drawn);
}

function draw() {
  if (!shown || $("view").hidden) return;
  const { radii, tree } = shown;
  const k = radii.length && Math.round(radii.length ** ($("slider").value / $("slider").max));
  $("k").value = count(k);
  $("radius").value = distance(radii[k - 1] ?? 0, tree.config.metric);
  if (k > 0) drawCurve($("curve"), radii, k, tree.config.metric);
  else surface($("curve"));
  if (shown.drawn) Object.assign(plot, { k, radius: radii[k - 1] }).draw();
}

async function showNeighbors({ point, row }) {
  const view = shown;
  const idField = view.tree.config.id_type === "ID_TYPE_UINT" ? "uints" : "strings";
  const spot = point ?? plot.points[row];
  const query = point ? { queries: { coordinates: point } } : { query_ids: { [idField]: [view.ids[idField][row]] } };
  const { neighbors } = await call("Nearest", { tree: view.tree.name, k: NEIGHBORS, include_points: true, include_tags: true, ...query });
  if (view !== shown) return;
  const rowOf = (cell, texts) => element("tr", ...texts.map((text) => element(cell, text)));
  $("neighbors").replaceChildren(
    rowOf("th", ["id", "distance", ...neighbors.tags.map((tag) => tag.key)]),
    ...idsOf(neighbors.ids).map((id, index) =>
      rowOf("td", [id, distance(neighbors.distances[index], view.tree.config.metric), ...neighbors.tags.map((tag) => tag.values[index])])),
  );
  $("hint").hidden = true;
  Object.assign(plot, { query: spot, neighbors: pointsOf(neighbors.points) }).draw();
}

$("slider").oninput = window.onresize = draw;
window.onhashchange = () => attempt(refresh);
$("fit").onclick = () => {
  Object.assign(plot, { zoom: 1, shift: [0, 0] }).draw();
  attempt(fetchOrder);
};
$("login").onsubmit = (event) => {
  event.preventDefault();
  setKey($("key").value.trim());
  say("");
  attempt(refresh);
};
setInterval(() => $("login").hidden && !document.hidden && attempt(refresh), REFRESH_MILLISECONDS);
attempt(refresh);
