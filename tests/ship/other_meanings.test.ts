// A name, a path or a field means in a worker what it means where the function is written.
import assert from "node:assert/strict";
import { test, warningsOf } from "../support/test.ts";
import { copy, outcomesOf, refused } from "./support.ts";

async function runProject(files) {
  let outcomes;
  const warnings = await warningsOf(/In the workers of stage/, async () => {
    outcomes = await outcomesOf(files);
  });
  return { outcomes, warnings: warnings.map(String) };
}

test("a captured name that takes the place of a module's own variable gets one warning", async () => {
  const { outcomes, warnings } = await runProject({
    "main.mjs": `
import { addTax, scale, factor } from "./index.mjs";
const rate = Number("3"), unit = Number("10");
export const clash = () =>
  outcome(batch().stage((n) => addTax(n) * rate, { workers: 1, capture: { addTax, rate } }), 1);
export const clashAgain = clash;
export const same = () =>
  outcome(batch().stage((n) => scale(n) + factor, { workers: 1, capture: { scale, factor, unit } }), 1);`,
    "index.mjs": `export * from "./tax.mjs";`,
    "tax.mjs": `const rate = Number("1");
const unit = Number("10");
export const factor = Number("2");
export const addTax = (n) => n + rate;
export const scale = (n) => n * factor * unit;`,
  });
  assert.equal(outcomes.same, 22);
  assert.equal(warnings.length, 1);
  assert.match(warnings[0], /`addTax` gets the captured `rate`, not the one that tax.mjs declares/);
});

test("a variable with the name of a global works in an imported function, or gets a warning", async () => {
  const { outcomes, warnings } = await runProject({
    "main.mjs": `
import renamed, * as links from "./link.mjs";
import * as hosts from "./hosts.mjs";
import util from "node:util";
const TextEncoder = util.TextEncoder;
const Event = String(Date.now());
const fetch = globalThis.fetch;
export const imported = () => outcome(batch().stage(links.link, 1).stage(renamed, 1), "a");
export const wrapped = () => outcome(batch().stage(hosts.decode, 1), "YQ==");
export const elsewhere = () => outcome(batch().stage(hosts.kind, 1));
export const written = () => outcome(batch().stage(() => [typeof Event, typeof fetch, typeof TextEncoder], 1));
export const captured = () => outcome(batch().stage(() => typeof Event, { name: "c", workers: 1, capture: { Event } }));`,
    "link.mjs": `const config = { url: ["docs", ""].join("/") };
const URL = config.url;
export const link = (id) => URL + id;
export default (path) => URL + path;`,
    "hosts.mjs": `const atob = (text) => "own " + globalThis.atob(text);
export const decode = (text) => atob(text);
export const kind = () => typeof new Event("a");`,
  });
  assert.equal(outcomes.wrapped, "own a");
  assert.deepEqual([outcomes.imported, outcomes.captured], ["docs/docs/a", "string"]);
  assert.equal(warnings.length, 1);
  assert.match(warnings[0], /its function gets the global `Event`, not the one that main.mjs/);
});

test("an imported function's import() finds a file beside its own module", async () => {
  const { outcomes, warnings } = await runProject({
    "main.mjs": `
import { own, twin } from "./lib/lazy.mjs";
export const found = () => outcome(batch().stage(own, 1));
export const inSetup = () => outcome(batch().stage((_, ctx) => ctx.state, { workers: 1, setup: own }));
export const ambiguous = () => outcome(batch().stage(twin, 1));`,
    "twin.mjs": `export default "beside the caller";`,
    "lib/lazy.mjs": `export const own = async () => (await import("./own.mjs")).default;
export const twin = async () => (await import("./twin.mjs")).default;`,
    "lib/own.mjs": `export default "own";`,
    "lib/twin.mjs": `export default "beside the function";`,
  });
  assert.deepEqual(outcomes, { found: "own", inSetup: "own", ambiguous: "beside the caller" });
  assert.equal(warnings.length, 1);
  assert.match(warnings[0], /imports ".\/twin.mjs" from beside main.mjs, not from beside lazy.mjs/);
});

test("a captured class is the one that the worker's imports have", async () => {
  const outcomes = await outcomesOf({
    "main.mjs": `
import { Invalid } from "./errors.mjs";
import { check } from "./check.mjs";
export const run = () =>
  outcome(batch().stage(() => check() instanceof Invalid, { workers: 1, capture: { Invalid } }));`,
    "errors.mjs": "export class Invalid extends Error { static code = 1; }",
    "check.mjs": `import { Invalid } from "./errors.mjs";
export const check = () => new Invalid();`,
  });
  assert.deepEqual(outcomes, { run: true });
});

test("a captured class stays source if the worker has no other, or it uses a captured name", async () => {
  const outcomes = await outcomesOf({
    "main.mjs": `
import { basename } from "node:path";
import { pool } from "millrace";
import { Tax, Plain, Money, settings, loadedHere } from "./tax.mjs";
settings.rate = 0.2;
export const configured = () =>
  outcome(batch().stage(() => [new Tax().of(100), loadedHere()], { workers: 1, capture: { Tax, settings } }));
export const ownStatics = async () => {
  const workers = pool(1), values = [];
  for (const rate of [2, 3, 2]) {
    const setup = () => { Money.rate = rate; };
    values.push(await outcome(batch().stage(() => loadedHere() && Money.rate, { workers, setup, capture: { Money, rate } })));
  }
  await workers.close();
  return values;
};
export const unrelated = () =>
  outcome(batch().stage(() => [basename(new Plain().constructor.name), globalThis.taxLoaded], { workers: 1, capture: { Plain } }));`,
    "tax.mjs": `globalThis.taxLoaded = true;
export const settings = { rate: 0 }, loadedHere = () => true;
export class Tax { of(n) { return n * settings.rate; } }
export class Plain {}
export class Money { static rate = 1; }`,
  });
  assert.deepEqual(outcomes, {
    configured: [20, true],
    ownStatics: [2, 3, 2],
    unrelated: ["Plain", undefined],
  });
});

test("a change to a static field that the workers do not get has a warning", async () => {
  const { outcomes, warnings } = await runProject({
    "main.mjs": `
class Tax { static rate = 0; static table = new Map(); static name2 = "tax"; }
Tax.rate = 0.2;
Tax.table.set("DE", 19);
Tax.added = 1;
Tax.name2 = "unread";
Tax.name2 === "tax";
export const run = () => outcome(batch().stage(() => Tax.added + Tax.rate + Tax.table.size, { workers: 1, capture: { Tax } }));
const setup = () => { Tax.rate = 0.2; Tax.table.set("DE", 19); };
export const mended = () => outcome(batch().stage(() => Tax.rate, { name: "m", workers: 1, setup, capture: { Tax } }));`,
  });
  assert.deepEqual(outcomes, { run: 1, mended: 0.2 });
  assert.deepEqual(warnings.map((text) => /has `(\w+)` as the class/.exec(text)?.[1]), [
    "rate",
    "table",
  ]);
});

test("a tagged template keeps what is not ASCII", async () => {
  const fn = await copy((n) => [String.raw`\d+€${n}é`, ((strings) => strings[0])`é\n`]);
  assert.deepEqual(fn(1), ["\\d+€1é", "é\n"]);
});

test("a constructor function is refused with the advice to make it a class", async () => {
  function Point(x) {
    this.x = x;
  }
  const { message } = await refused((n) => new Point(n), { capture: { Point } });
  assert.match(message, /called with `new`, write it as a class/);
});

test("a captured class may have a static method that is called name", async () => {
  const outcomes = await outcomesOf({
    "main.mjs": `
import { basename } from "node:path";
import { Reader } from "./reader.mjs";
export const run = () =>
  outcome(batch().stage(() => basename(new Reader().read()), { workers: 1, capture: { Reader } }));`,
    "reader.mjs": `export class Reader { static name() {} read() { return String(1); } }`,
  });
  assert.deepEqual(outcomes, { run: "1" });
});
