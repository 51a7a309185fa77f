import assert from "node:assert/strict";
import process from "node:process";
import { test } from "../support/test.ts";
import { outcomesOf } from "./support.ts";

test("the advised module works as it is printed", async () => {
  const stage = `export const run = () => outcome(batch().stage((n) => meter.read(n), 1), 2);`;
  const tools = `export class Meter {
    constructor(scale) { this.scale = scale; }
    read(n) { return n * this.scale; }
  }`;
  const { run: refusal } = await outcomesOf({
    "main.mjs": `
      import { Meter } from "./tools.mjs";
      const unused = 1, base = Number("3");
      function doubled() { return base * 2; }
      const meter = new Meter(
        doubled(),
      );
      ${stage}`,
    "tools.mjs": tools,
  });
  const advised = refusal.message.split("\n").filter((line) => line.startsWith("  ")).join("\n");
  assert.doesNotMatch(advised, /unused/);
  const { run } = await outcomesOf({
    "main.mjs": `import { meter } from "./meter.mjs"; ${stage}`,
    "meter.mjs": advised,
    "tools.mjs": tools,
  });
  assert.equal(run, 12);
});

test("a change to an import that the workers do not make gets one warning", async () => {
  const warnings = [];
  const { emitWarning } = process;
  process.emitWarning = (message) => void warnings.push(message);
  try {
    const outcomes = await outcomesOf({
      "main.mjs": `
        import { config, untouched } from "./config.mjs";
        import { scaled, setRate } from "./rate.mjs";
        import { plugins } from "./plugins.mjs";
        config.factor = 9;
        setRate(4);
        plugins.add("a");
        export const assigned = () =>
          outcome(batch().stage((n) => n * config.factor * untouched.factor, 1), 1);
        export const assignedAgain = assigned;
        export const called = () => outcome(batch().stage(scaled, 1), 1);
        export const repeated = () =>
          outcome(batch().stage(() => plugins.size, { workers: 1, setup: () => plugins.add("a") }));`,
      "config.mjs": "export const config = { factor: 1 }, untouched = { factor: 1 };",
      "rate.mjs": `let rate = 1;
        export const setRate = (to) => { rate = to; }, scaled = (n) => n * rate;`,
      "plugins.mjs": "export const plugins = new Set();",
    });
    assert.deepEqual(outcomes, { assigned: 1, assignedAgain: 1, called: 1, repeated: 1 });
  } finally {
    process.emitWarning = emitWarning;
  }
  const quoted = warnings.map((message) => /afresh, without `(.*)`/.exec(message)?.[1]);
  assert.deepEqual(quoted, ["config.factor = 9", "setRate(4)"]);
});

test("an import of the very global does not hide it, whatever else the statement renames", async () => {
  const { same, other } = await outcomesOf({
    "main.mjs": `
      import { URL, format as URLSearchParams } from "node:url";
      const run = (body) => outcome(batch().stage(new Function(body), 1));
      export const same = () => run("return new URL('a:b').href");
      export const other = () => run("return typeof new URLSearchParams()");`,
  });
  assert.equal(same, "a:b");
  assert.deepEqual(other.names, ["URLSearchParams"]);
});

test("a change by Object.assign, or by an import for its effects, gets a warning too", async () => {
  const warnings = [];
  const { emitWarning } = process;
  process.emitWarning = (message) => void warnings.push(message);
  try {
    await outcomesOf({
      "main.mjs": `
        import { config } from "./config.mjs";
        import { dates } from "dates";
        import "dates/fr.mjs";
        import { words } from "./words.mjs";
        import "./plural.mjs";
        import { units } from "./units.mjs";
        import "./metric.mjs";
        Object.assign(config, { factor: 9 });
        export const assigned = () => outcome(batch().stage(() => config.factor, 1));
        export const ofPackage = () => outcome(batch().stage(() => dates.fr, 1));
        export const own = () => outcome(batch().stage(() => words.plural, 1));
        export const repeated = () =>
          outcome(batch().stage(() => units.metric, { workers: 1, setup: () => import("./metric.mjs") }));`,
      "config.mjs": "export const config = { factor: 1 };",
      "words.mjs": "export const words = {};",
      "plural.mjs": `import { words } from "./words.mjs"; words.plural = true;`,
      "units.mjs": "export const units = {};",
      "metric.mjs": `import { units } from "./units.mjs"; units.metric = true;`,
      "package.json": `{ "dependencies": { "dates": "1.0.0" } }`,
      "node_modules/dates/package.json":
        `{ "name": "dates", "version": "1.0.0", "exports": { ".": "./i.mjs", "./fr.mjs": "./fr.mjs" } }`,
      "node_modules/dates/i.mjs": "export const dates = {};",
      "node_modules/dates/fr.mjs": `import { dates } from "./i.mjs"; dates.fr = true;`,
    });
  } finally {
    process.emitWarning = emitWarning;
  }
  assert.deepEqual(warnings.map((message) => /afresh, without `(.*)`/.exec(message)?.[1]), [
    "Object.assign(config, { factor: 9 })",
    'import "dates/fr.mjs";',
    'import "./plural.mjs";',
  ]);
});
