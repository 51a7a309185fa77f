/** Separates captured data from the functions and proxies inside it, without changing the original. */
import { isObjectPrototype } from "../util/realm.ts";
import { define } from "./compiler_helpers.ts";
import { isProxy } from "./marks.ts";

/** A function or a proxy inside captured data. */
interface Nested {
  path: string[];
  value: object;
}

type Container = Record<string, unknown>;

function isPlain(value: unknown): value is Container {
  if (typeof value !== "object" || value === null) return false;
  const prototype = Object.getPrototypeOf(value);
  return Array.isArray(value) || prototype === null || isObjectPrototype(prototype);
}

const isCode = (value: unknown): value is object => typeof value === "function" || isProxy(value);

/** How a plain object or an array is reached. */
interface Place {
  parents: Container[];
  /** Its key in the first of them. */
  key: string;
}

/** Gives `root` with `null` in the place of each function and proxy, and lists those. */
export function separate(root: Container): { data: Container; nested: Nested[] } {
  const nested: Nested[] = [];
  const holders = new Set([root]);
  // A Map visits what is added while it is iterated, so deep data needs no deep stack.
  const places = new Map<Container, Place>([[root, { parents: [], key: "" }]]);
  for (const [container, place] of places) {
    // Listing the keys of a long array of numbers would cost more than copying it.
    if (Array.isArray(container) && !container.some((item) => Object(item) === item)) continue;
    for (const [key, child] of Object.entries(container)) {
      if (isCode(child)) {
        const path = [key];
        for (let at = place; at.parents[0]; at = places.get(at.parents[0])!) {
          path.push(at.key);
        }
        nested.push({ path: path.reverse(), value: child });
        holders.add(container);
      } else if (isPlain(child)) {
        if (!places.has(child)) places.set(child, { parents: [], key });
        places.get(child)!.parents.push(container);
      }
    }
  }

  // Only what leads to a function is copied.
  const copies = new Map<unknown, Container>();
  for (const holder of holders) {
    copies.set(holder, (Array.isArray(holder) ? new Array(holder.length) : {}) as Container);
    for (const parent of places.get(holder)!.parents) holders.add(parent);
  }
  for (const holder of holders) {
    for (const [key, child] of Object.entries(holder)) {
      // Assignment would take the key "__proto__" for the prototype.
      define(copies.get(holder)!, key, isCode(child) ? null : copies.get(child) ?? child);
    }
  }
  return { data: copies.get(root)!, nested };
}

/** Whether `value[key]` comes from a class of the user's, which a copy of the value leaves behind. */
export function isLostInCopy(value: unknown, key: string): boolean {
  return Object.prototype.toString.call(value) === "[object Object]" && !isPlain(value) &&
    key in (value as object) && !(key in Object.prototype) &&
    !Object.prototype.propertyIsEnumerable.call(value, key);
}
