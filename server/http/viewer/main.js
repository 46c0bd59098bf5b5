// Ties the page to the API. Whatever comes from the server goes into the page as text.
import { call, hasKey, idsOf, listTrees, pointsOf, setKey } from "./api.js";
import { drawCurve } from "./curve.js";
import { Plot } from "./plot.js";
import { canDraw, projectionOf } from "./projections.js";
import { count, distance, word } from "./units.js";

// A long order takes a while where the dimension is high.
const MOST_DRAWN = 30000;
const MOST_UNDRAWN = 500;
const NEIGHBORS = 6;
const REFRESH_MILLISECONDS = 3000;

const $ = (id) => document.getElementById(id);
const plot = new Plot($("plot"), (picked) => attempt(() => showNeighbors(picked)));
let trees = [];
let shown = null; // The tree in view, with the version, ids and radii that were read.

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
  if (chosenTree()?.name !== shown?.tree.name) await open(chosenTree());
  else $("reload").hidden = !shown || chosenTree().version === shown.tree.version;
}

async function open(tree) {
  const view = (shown = tree && { tree, radii: [] });
  $("view").hidden = $("reload").hidden = true;
  say(tree?.point_count === "0" && tree.config ? `${tree.name} has no points yet.` : "");
  if (!tree || !$("problem").hidden) return;
  const drawn = tree.config && canDraw(tree.config);
  const { order, radius } = await call("Prefix", { tree: tree.name, k: drawn ? MOST_DRAWN : MOST_UNDRAWN, include_points: drawn });
  if (view !== shown || !order?.ids) return;

  // The covering radius of k points is the insertion distance of the next.
  Object.assign(view, { drawn, ids: order.ids, radii: [...order.insertion_distances.slice(1), radius] });
  if (drawn) {
    const points = pointsOf(order.points);
    plot.show(points, projectionOf(points, tree.config));
    $("hint").textContent = plot.projection.hint;
  }
  $("name").textContent = tree.name;
  const space = tree.config.metric === "METRIC_HAVERSINE" || !tree.config.dimension ? "" : `, dimension ${tree.config.dimension}`;
  $("about").textContent = `${count(tree.point_count)} points, ${word(tree.config.metric)}${space}, version ${tree.version}`;
  $("neighbors").replaceChildren();
  $("hint").hidden = $("view").hidden = false;
  $("view").classList.toggle("no-plot", !drawn);
  draw();
}

function draw() {
  if (!shown?.radii.length) return;
  const { radii, tree } = shown;
  const k = Math.round(radii.length ** ($("slider").value / $("slider").max));
  $("k").value = count(k);
  $("radius").value = distance(radii[k - 1], tree.config.metric);
  drawCurve($("curve"), radii, k, tree.config.metric);
  if (shown.drawn) Object.assign(plot, { k, radius: radii[k - 1] }).draw();
}

async function showNeighbors({ point, row }) {
  const view = shown;
  const idField = view.ids.uints.length > 0 ? "uints" : "strings";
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
  Object.assign(plot, { query: point ?? plot.points[row], neighbors: pointsOf(neighbors.points) }).draw();
}

$("slider").oninput = window.onresize = draw;
window.onhashchange = () => attempt(refresh);
$("reload").onclick = () => attempt(() => open(chosenTree()));
$("login").onsubmit = (event) => {
  event.preventDefault();
  setKey($("key").value.trim());
  say("");
  attempt(refresh);
};
setInterval(() => $("login").hidden && !document.hidden && attempt(refresh), REFRESH_MILLISECONDS);
attempt(refresh);
