/** Random graphs, and a sequential model of what they give. */
import assert from "node:assert/strict";
import fc from "fast-check";
import { batch } from "../../mod.ts";

/** What a stage does, as a generator of values. It travels to workers, so it uses nothing else. */
function* behave(stage, value) {
  const text = JSON.stringify(value);
  let hash = stage.salt;
  for (const letter of text) hash = (Math.imul(hash, 31) + letter.charCodeAt(0)) >>> 0;
  hash = Math.imul(hash ^ hash >>> 13, 0x5bd1e995) >>> 12;
  const count = stage.kind === "many" || stage.kind === "lazy" ? hash % 5 : 1;
  for (let i = 0; i < count; i++) yield stage.kind === "filter" ? hash % 4 !== 0 : hash + i;
  if (stage.fails && hash % 7 === 0) throw new Error(`no ${hash}`);
}

const digest = (salt, value) => [...behave({ salt }, value)][0];
const takes = (stage, value) => !stage.when || digest(stage.salt + 1, value) % 3 !== 0;

export const stageArbitrary = fc.record({
  kind: fc.constantFrom("map", "map", "map", "filter", "many", "lazy", "chunk", "custom"),
  salt: fc.nat(1000),
  reads: fc.array(fc.nat(2), { minLength: 1, maxLength: 3 }),
  joins: fc.boolean(),
  when: fc.constantFrom(false, false, true),
  deals: fc.constantFrom(false, false, true),
  keyed: fc.constantFrom(false, false, true),
  fails: fc.boolean(),
  sync: fc.boolean(),
  concurrency: fc.integer({ min: 1, max: 4 }),
  queueSize: fc.constantFrom(1, 1, 2, 5, 1000),
  size: fc.integer({ min: 1, max: 7 }),
});

async function dawdle(seed) {
  if (seed % 11 === 0) await new Promise((resolve) => setImmediate(resolve));
  for (let i = seed % 9; i > 0; i--) await undefined;
}

function functionOf(stage, remote) {
  if (stage.kind === "many") {
    if (stage.sync || remote) {
      return function* (value) {
        yield* behave(stage, value);
      };
    }
    return async function* (value) {
      for (const each of behave(stage, value)) {
        await dawdle(each);
        yield each;
      }
    };
  }
  if (stage.kind === "lazy") return (value) => behave(stage, value);
  if (stage.sync || remote) return (value) => [...behave(stage, value)][0];
  return async (value) => {
    await dawdle(digest(stage.salt + 2, value));
    return [...behave(stage, value)][0];
  };
}

/** Builds the batch, and the same graph as plain data. A join that is refused becomes a merge. */
export function build(stages, isolation = undefined, defaults = {}) {
  let pipeline = batch(defaults);
  const nodes = [{ name: "input", from: [], kind: "input" }];
  for (const stage of stages) {
    const from = [...new Set(stage.reads.map((back) => nodes.at(-1 - back) ?? nodes[0]))];
    const node = { ...stage, name: `s${nodes.length}`, from };
    const add = () => {
      const options = {
        name: node.name,
        queueSize: stage.queueSize,
        [node.joins ? "needs" : "from"]: from.map(({ name }) => name),
        when: stage.when ? (value) => takes(stage, value) : undefined,
        fanOut: stage.deals ? "round-robin" : undefined,
      };
      if (stage.kind === "chunk") {
        const by = stage.keyed ? (value) => digest(0, value) % 3 : undefined;
        return pipeline.chunk({ ...options, size: stage.size, by });
      }
      if (stage.kind === "custom") {
        return pipeline.pipe(async function* (items) {
          for await (const item of items) yield* behave({ salt: stage.salt, kind: "many" }, item);
        }, options);
      }
      const remote = isolation && stage.size <= 4;
      return pipeline[stage.kind === "filter" ? "filter" : "stage"](functionOf(stage, remote), {
        ...options,
        concurrency: stage.concurrency,
        key: stage.keyed ? (value) => digest(0, value) % 3 : undefined,
        ...remote && { workers: 2, isolation, capture: { behave, stage: { ...stage } } },
      });
    };
    try {
      pipeline = add();
    } catch (error) {
      assert.match(error.message, /needs cannot join/);
      node.joins = false;
      pipeline = add();
    }
    nodes.push(node);
  }
  return { pipeline, nodes };
}

/** The results of the graph when one value at a time goes as far as it can. */
export function model(nodes, inputs) {
  const readers = (node) => nodes.filter((other) => other.from.includes(node));
  const reaches = (a, b, avoid) =>
    a !== avoid && readers(a).some((next) => next === b || reaches(next, b, avoid));
  const forkOf = (join) => nodes.findLast((n) => n.name < join.name && !reaches(nodes[0], join, n));
  const inside = (node, join) => reaches(forkOf(join), node) && reaches(node, join);
  const rankOf = (node) =>
    readers(node).length ? Math.min(...readers(node).map(rankOf)) : nodes.indexOf(node);
  const joins = nodes.filter((node) => node.joins);
  const state = new Map(nodes.map((node) => [node, { rota: readers(node), open: new Map() }]));
  const results = [];
  let group = [];

  function send(node, value, index, outer) {
    const next = readers(node);
    if (next.length === 0) return group.push([rankOf(node), { index, stage: node.name, value }]);
    const wants = (reader) => reader.joins || takes(reader, value);
    let takers = next.filter(wants);
    if (node.deals) {
      const { rota } = state.get(node);
      takers = rota.filter(wants).slice(0, 1);
      if (takers.length > 0) rota.push(...rota.splice(rota.indexOf(takers[0]), 1));
    }
    const forked = joins.filter((join) => forkOf(join) === node);
    const meetings = new Map([...outer, ...forked.map((join) => [join, { values: [] }])]);
    for (const taker of takers) {
      if (taker.joins) meetings.get(taker).values.push([node.name, value]);
      else run(taker, value, index, meetings);
    }
    for (const join of forked) {
      const { values, failed } = meetings.get(join);
      if (failed || values.length === 0) continue;
      let joined = [{}];
      for (const { name } of join.from) {
        const own = values.filter(([from]) => from === name).map(([, value]) => value);
        joined = joined.flatMap((part) =>
          (own.length ? own : [undefined]).map((value) => ({ ...part, [name]: value }))
        );
      }
      for (const each of joined) if (takes(join, each)) run(join, each, index, meetings);
    }
  }

  function run(node, value, index, meetings) {
    if (node.kind === "chunk") {
      const { open } = state.get(node);
      const key = node.keyed ? digest(0, value) % 3 : 0;
      if (!open.has(key)) open.set(key, { index, items: [] });
      const chunk = open.get(key);
      if (chunk.items.push(value) < node.size) return;
      open.delete(key);
      return send(node, chunk.items, chunk.index, meetings);
    }
    const values = [];
    let failure;
    try {
      const stage = node.kind === "custom" ? { salt: node.salt, kind: "many" } : node;
      for (const each of behave(stage, value)) values.push(each);
    } catch (error) {
      failure = { index, stage: node.name, input: value, error: error.message };
      if (node.kind === "map" || node.kind === "filter") values.length = 0;
    }
    for (const each of values) {
      if (node.kind !== "filter") send(node, each, index, meetings);
      else if (each) send(node, value, index, meetings);
    }
    if (!failure) return;
    const spoiled = joins.filter((join) => inside(node, join)).map((join) => meetings.get(join));
    if (!spoiled.some(({ failed }) => failed)) group.push([rankOf(node), failure]);
    for (const meeting of spoiled) meeting.failed = true;
  }

  function alone(action) {
    action();
    results.push(...group.sort((a, b) => a[0] - b[0]).map(([, result]) => result));
    group = [];
  }
  inputs.forEach((value, index) => alone(() => send(nodes[0], value, index, new Map())));
  for (const node of nodes) {
    for (const { items, index } of state.get(node).open.values()) {
      alone(() => send(node, items, index, new Map()));
    }
  }
  return results;
}

export const plain = ({ ok, index, stage, value, input, error }) =>
  ok ? { index, stage, value } : { index, stage, input, error: error.message };
