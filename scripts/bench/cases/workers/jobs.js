// What a Piscina worker runs for the real jobs: one item, or a group of them.
import * as jobs from "../jobs.js";

let markdown;

async function find(name) {
  return jobs[name] ?? (markdown ??= await import("../markdown.js"))[name];
}

export const one = async ({ name, item }) => (await find(name))(item);

export async function group({ name, items }) {
  const fn = await find(name);
  return items.map((item) => fn(item));
}
