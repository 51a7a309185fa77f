/**
 * The values that flow through a scenario, and what each stage makes of them. The stages and the
 * model share these functions, and workers get them through `capture`.
 *
 * An item has the number of its `input`, and a `part` that tells apart the values that generators
 * made of that input. Its `hash` depends on every stage that it has passed. Of the values of one
 * input only the `first` meets faults and delays, so that thousands of values do not multiply them.
 */

/** One more than the most values that a generator gives. */
export const PARTS = 8192;

export function mix(a, b) {
  const bits = Math.imul(a ^ Math.imul(b, 0x9e3779b1), 0x85ebca6b);
  return Math.imul(bits ^ bits >>> 15, 0xc2b2ae35) >>> 8;
}

export function inputItem(input) {
  return { input, part: 0, first: true, hash: mix(input, 1) };
}

/** The items in a value: those of a chunk, the one that stands for a join, or the value itself. */
export function itemsIn(value) {
  if (Array.isArray(value)) return value;
  if ("input" in value) return [value];
  const { input, part, first } = value.left ?? value.right;
  return [{ input, part, first, hash: mix(value.left?.hash ?? 1, value.right?.hash ?? 2) }];
}

export function idOf({ input, part }) {
  return `${input}/${part}`;
}

export function descendsFrom(item, ancestor) {
  let { part } = item;
  while (part > ancestor.part) part = Math.floor(part / PARTS);
  return item.input === ancestor.input && part === ancestor.part;
}

export function keyOf(stage, { input }) {
  return mix(input, stage.salt) % stage.keys;
}

export function passes(stage, item) {
  return mix(item.hash, stage.salt) % 5 !== 0;
}

export function mapped(stage, { input, part, first, hash }) {
  return { input, part, first, hash: mix(hash, stage.salt) };
}

export function countOf(stage, item) {
  return item.first && stage.bursts.get(item.input) ||
    [1, 1, 1, 2, 0, 1, 3, 1][mix(item.hash, stage.salt) % 8];
}

export function generated(stage, { input, part, first, hash }, position) {
  return {
    input,
    part: part * PARTS + position + 1,
    first: first && position === 0,
    hash: mix(hash, stage.salt + position),
  };
}

/** The fault that strikes this attempt at a call, which for a chunk is the first among its items. */
export function faultOf(stage, items, attempt) {
  for (const item of items) {
    const fault = item.first && stage.faults.get(item.input);
    if (fault && attempt <= fault.times) return fault;
    if (stage.failEvery && mix(item.hash, stage.salt + 1) % stage.failEvery === 0) {
      return { kind: "throw", times: Infinity, after: 0 };
    }
  }
}

export function bytesOf(item) {
  return new Uint8Array(48).fill(1 + item.hash % 255);
}

/** Whether every item in the value still has the bytes that it was given. */
export function isWhole(value) {
  if (Array.isArray(value)) return value.every((item) => isWhole(item));
  if (!("input" in value)) return [value.left, value.right].every((item) => !item || isWhole(item));
  return value.bytes?.length === 48 && value.bytes.every((byte) => byte === 1 + value.hash % 255);
}
