import assert from "node:assert/strict";
import { test } from "../support/test.ts";
import { outcomesOf } from "./support.ts";

const TOOLS = `
  const step = Number("10");
  export const add = (n) => n + step;
  export default function twice(n) { return add(add(n)); }
  export class Meter { #n = step; read() { return this.#n; } }
  export const meter = new Meter();
  export const address = new URL("a:b");
  export const table = { size: 1 };
  export let connection = "none";
  export const connect = () => void (connection = "open");`;

function assertRefused(error, names, pattern = /./) {
  assert.equal(error?.name, "IsolationError", String(error));
  assert.deepEqual(error.names, names);
  assert.match(error.message, pattern);
}

test("every form of import comes along, into the function, its hooks and its helpers", async () => {
  const { forms, hooks, live } = await outcomesOf({
    "main.mjs": `
      import twice, { add, add as plus, connect, connection } from "./tools.mjs";
      import * as tools from "./tools.mjs";
      import data from "./data.json" with { type: "json" };
      const { posix } = await import("node:path");
      export const forms = () =>
        outcome(batch().stage((n) => [twice(n), add(n), plus(n), tools.add(n), data.n, posix.sep], 1), 1);
      function helper(n) { return plus(n); }
      export const hooks = () => outcome(batch().stage((n, { state }) => helper(n) + state, {
        workers: 1,
        setup() { return twice(0); },
        capture: { helper },
      }), 1);
      export const live = () =>
        outcome(batch().stage(() => connection, { workers: 1, setup: () => connect() }), 0);`,
    "tools.mjs": TOOLS,
    "data.json": `{ "n": 7 }`,
  });
  assert.deepEqual(forms, [21, 11, 11, 11, 7, "/"]);
  assert.equal(hooks, 31);
  assert.equal(live, "open");
});

test("an imported function is imported, and so is what capture cannot copy, but data is copied", async () => {
  const outcomes = await outcomesOf({
    "main.mjs": `
      import path from "node:path";
      import * as tools from "./tools.mjs";
      import twice, { address, meter, table } from "./tools.mjs";
      const through = (fn) => batch().stage(fn, 1);
      export const functions = () => outcome(through(twice).stage(tools.add, 1), 1);
      export const captured = () => {
        table.size = 2;
        const fn = () => [files.basename("a/b"), meter.read(), address.href, table.size, all.add(1)];
        const files = path, all = tools;
        return outcome(batch().stage(fn, { workers: 1, capture: { files, meter, address, table, all } }));
      };`,
    "tools.mjs": TOOLS,
  });
  assert.deepEqual(outcomes, { functions: 31, captured: ["b", 10, "a:b", 2, 11] });
});

test("TypeScript's syntax and its names for types do not get in the way", async () => {
  const { typed } = await outcomesOf({
    "main.mts": `
      import { add, type Meter } from "./tools.mjs";
      import type { URL } from "node:url";
      declare const Response: { name: string };
      interface Row<T> { add: T }
      abstract class Base<T> { abstract add(n: T): T; private n?: number }
      const first = <T,>(list: T[]): T => list[0]!;
      export const typed = () => outcome(batch<number>().stage((n: number): unknown => {
        type Own = Row<Meter>;
        const row = { add: (add as (n: number) => number)(n) } satisfies Row<number>;
        return [row.add, new Map<string, Own>().size, new URL("a:b").href, Response.name];
      }, 1), first<number>([1]));`,
    "tools.mjs": TOOLS,
  });
  assert.deepEqual(typed, [11, 0, "a:b", "Response"]);
});

test("an import that has the name of a global never becomes that global", async () => {
  const { own, exported, made, hidden, global } = await outcomesOf({
    "main.mjs": `
      import crypto from "node:crypto";
      import { wait, waiter } from "./wait.mjs";
      import { Map } from "./map.mjs";
      import { count } from "./count.mjs";
      export const own = () => outcome(batch().stage(() => [typeof crypto.createHash, new Map().own], 1));
      export const exported = () => outcome(batch().stage(wait, 1), "late");
      export const made = () => outcome(batch().stage(waiter(), 1));
      export const hidden = (Map = Set) => outcome(batch().stage(() => new Map().size, 1));
      export const global = () => outcome(batch().stage(count(), 1));`,
    "map.mjs": "export class Map { own = true; }",
    "count.mjs": "export const count = () => (_) => new Map([[1, 2]]).get(1);",
    "wait.mjs": `
      import { setTimeout } from "node:timers/promises";
      export const wait = (value) => setTimeout(0, value);
      export const waiter = () => (other) => setTimeout(0, other);`,
  });
  assert.deepEqual([own, exported, global], [["function", true], "late", 2]);
  assertRefused(made, ["setTimeout"], /another file/);
  assertRefused(hidden, ["Map"]);
});

test("a name that may be anything but the import is refused, even beside its twin", async () => {
  const { right, ...wrong } = await outcomesOf({
    "main.mjs": `
      import path from "node:path";
      import { make } from "./other.mjs";
      const fake = { basename: () => "fake" };
      const through = (fn) => outcome(batch().stage(fn, 1));
      export const right = () => outcome(batch().stage((file) => path.basename(file), 1), "a/b");
      export const parameter = (path = fake) => outcome(batch().stage((file) => path.basename(file), 1));
      export const hoisted = () => {
        const stages = batch().stage((file) => path.basename(file), 1);
        { var path = fake; }
        return outcome(stages);
      };
      export const caught = () => {
        try { throw fake; } catch (path) { return through((file) => path.basename(file)); }
      };
      const unused = (name) => path.extname(name);
      export const foreign = () => outcome(batch().stage(make(fake), 1));
      export const beside = () =>
        outcome(batch().stage(make(fake), { workers: 1, key: (name) => path.extname(name) }));
      export const evaluated = () => through(new Function("path", "return (x) => path.dirname(x)")(fake));`,
    "other.mjs": "export const make = (path) => (name) => path.extname(name);",
  });
  assert.equal(right, "b");
  assert.equal(Object.keys(wrong).length, 6);
  for (const error of Object.values(wrong)) assertRefused(error, ["path"]);
});

test("the calling file is never run again, even for a module that imports it", async () => {
  const { named, given } = await outcomesOf({
    "main.mjs": `
      import { back } from "./back.mjs";
      export const named = () => outcome(batch().stage((n) => back(n), 1));
      export const given = () => outcome(batch().stage(back, 1));`,
    "back.mjs": `import { named } from "./main.mjs"; export const back = () => named.name;`,
  });
  assertRefused(named, ["back"], /\nMove `back` to a module that does not import this file/);
  assertRefused(given, ["named"]);
});

test("a function that needs nothing travels as source, and its module stays here", async () => {
  const { loads } = await outcomesOf({
    "main.mjs": `
      import { loaded } from "./plain.mjs";
      import { Map } from "./map.mjs";
      export const loads = () => outcome(batch().stage(loaded, 1));`,
    "plain.mjs": `
      globalThis.plainWasLoaded = true;
      export const loaded = () => "plainWasLoaded" in globalThis || "own" in new Map();`,
    "map.mjs": "export class Map { own = true; }",
  });
  assert.equal(loads, false);
});

test("the first advice is the one that works", async () => {
  const { helpers, followed, instance, made } = await outcomesOf({
    "main.mjs": `
      import { promisify } from "node:util";
      import { add, Meter } from "./tools.mjs";
      const factor = Number("3");
      const round = (n) => Math.round(add(n));
      const scale = (n) => [n].map((m) => round(m * factor + n - n))[0];
      const meter = new Meter();
      export const helpers = () => outcome(batch().stage((n) => scale(n), 1));
      export const followed = () =>
        outcome(batch().stage((n) => scale(n), { workers: 1, capture: { scale, round, factor } }), 1);
      export const instance = () => outcome(batch().stage(() => meter.read(), 1));
      export const made = () => outcome(batch().stage(promisify((n, done) => done(null, n)), 1));`,
    "tools.mjs": TOOLS,
  });
  const advice = (error) => error.message.split("\n").slice(1).join("\n");
  assert.match(advice(helpers), /^Pass them along with \{ capture: \{ scale, round, factor \} \}/);
  assert.equal(followed, 13);
  assert.match(
    advice(instance),
    /^Move `meter` .*\n {2}import .*Meter.*\n {2}export const meter = new Meter\(\);/,
  );
  assert.match(
    advice(made),
    /^Move it .*\n {2}import .*promisify.*\n {2}export const work = promisify\(/,
  );
  assert.deepEqual(made.names, []);
});

test("the advice for an object that a package has made is a module that exports it", async () => {
  const { direct, helper, captured, local } = await outcomesOf({
    "main.mjs": `
      import { createHash } from "node:crypto";
      const hash = createHash("md5");
      hash.setEncoding("hex");
      const digest = (text) => hash.copy().update(text).digest("hex");
      export const direct = () => outcome(batch().stage(() => hash.digest(), 1));
      export const helper = () => outcome(batch().stage((text) => digest(text), 1));
      export const captured = () =>
        outcome(batch().stage(() => hash.digest(), { workers: 1, capture: { hash } }));
      export const local = () => {
        const own = createHash("sha1");
        return outcome(batch().stage(() => own.digest(), 1));
      };`,
  });
  const module = `
Move \`hash\` to a module of its own beside this file, and import it here:
  import { createHash } from "node:crypto";
  export const hash = createHash("md5");
  hash.setEncoding("hex");
`;
  for (const { message } of [direct, helper, captured]) {
    assert.ok(message.includes(module), message);
  }
  assert.match(helper.message, /along with \{ capture: \{ digest \} \}/);
  assert.match(captured.message, /: the captured `hash` was made by a package/);
  assert.match(
    local.message,
    /\nMove `own` .*\n.*\n {2}export const own = createHash\("sha1"\);/,
  );
});

test("a function that the program has put into a module is not mistaken for the module's own", async () => {
  const { patched, swapped, built } = await outcomesOf({
    "main.mjs": `
      import { current, handlers, swap, times } from "./registry.mjs";
      const through = (fn) => outcome(batch().stage(fn, 1), 1);
      const k = Number("5");
      export const patched = () => through(handlers.first = (n) => n * k);
      export const swapped = () => (swap(), through(current));
      export const built = () => through(handlers.second = times(7));`,
    "registry.mjs": `
      export const times = (factor) => (m) => m * factor;
      export const handlers = { first: (n) => n, second: (n) => n };
      export let current = times(1);
      export function swap() { current = times(2); }`,
  });
  assertRefused(patched, ["k"]);
  assertRefused(swapped, ["factor"]);
  assertRefused(built, [], /has changed `handlers.second`/);
});

test("a stack trace names the file and the line of an inline function", async () => {
  const { thrown } = await outcomesOf({
    "main.mts": `
      export const thrown = () => outcome(batch().stage((n: number): number => {
        // Compilers drop this line, and the next.

        const cause: Error = new RangeError(String(n));
        throw new Error("no", { cause });
      }, 1), 1);`,
  });
  assert.match(
    thrown.stack.split("\n")[1],
    /\[millrace:stage\/stage1\] \(file:.*main\.mts:7:\d+\)$/,
  );
  assert.match(thrown.cause.stack.split("\n")[1], /main\.mts:6:\d+\)$/);
});

test("a function deep inside an import is imported", async () => {
  const { deep } = await outcomesOf({
    "main.mjs": `
      import * as tools from "./tools.mjs";
      export const deep = () => outcome(batch().stage(tools.math.scale, 1), 2);`,
    "tools.mjs": `const factor = Number("3"); export const math = { scale: (n) => n * factor };`,
  });
  assert.equal(deep, 6);
});

test("a function is not taken for its twin that the call has as a default", async () => {
  const { chosen } = await outcomesOf({
    "main.mjs": `
      import path from "node:path";
      const make = (path) => (file) => path.basename(file);
      export const chosen = (given = make({ basename: () => "fake" })) =>
        outcome(batch().stage(given ?? ((file) => path.basename(file)), 1), "a/b");`,
  });
  assertRefused(chosen, ["path"]);
});

test("a variable goes by its written name where the file also uses a global of that name", async () => {
  const { spread, passedOn, forgotten } = await outcomesOf({
    "main.mts": `
      export const global = () => escape("a b");
      const inWorker = (fn: (n: number) => number, capture: object) =>
        outcome(batch().stage(fn, { workers: 1, capture }), 1);
      export function spread() {
        const escape = (n: number) => n * 4;
        const options = { workers: 1, capture: { escape } };
        return outcome(batch().stage((n: number) => escape(n), { ...options }), 1);
      }
      export function passedOn() {
        const escape = (n: number) => n * 5;
        return inWorker((m: number) => escape(m), { escape });
      }
      export function forgotten() {
        const name = String(Math.random());
        return outcome(batch().stage((n: number) => name + n, 1), 1);
      }
      export const unset = () => typeof name;`,
  });
  assert.deepEqual([spread, passedOn], [4, 5]);
  assertRefused(forgotten, ["name"], /\{ capture: \{ name \} \}/);
});
