// Calls the server's JSON API. The key lasts as long as the tab.

export class ApiError extends Error {
  constructor({ message, reason }) {
    super(message);
    this.reason = reason;
  }
}

export function setKey(key) {
  sessionStorage.setItem("key", key);
}

export const hasKey = () => sessionStorage.getItem("key") !== null;

export async function call(method, request) {
  const headers = { "Content-Type": "application/json" };
  if (hasKey()) headers.Authorization = `Bearer ${sessionStorage.getItem("key")}`;
  const response = await fetch(`v1/${method}`, { method: "POST", headers, body: JSON.stringify(request) });
  const reply = await response.json();
  if (!response.ok) throw new ApiError(reply.error);
  return reply;
}

export async function listTrees() {
  const trees = [];
  let token = "";
  do {
    const page = await call("ListTrees", { page_size: 1000, page_token: token });
    trees.push(...page.trees);
    token = page.next_page_token;
  } while (token);
  return trees;
}

// Whole-number ids stay strings, as JSON has them, for they can pass 2^53.
export const idsOf = (ids) => (ids ? [...ids.uints, ...ids.strings] : []);

export function pointsOf(points) {
  if (!points) return [];
  const flat = points.coordinates.length > 0 ? points.coordinates : points.coordinates_f32;
  const size = points.dimension;
  return Array.from({ length: flat.length / size }, (_, row) => flat.slice(row * size, (row + 1) * size));
}
