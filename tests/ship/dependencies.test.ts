import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { RANGES } from "../../src/runtime/npm.ts";
import { test } from "../support/test.ts";

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8");

test("Deno gets from npm the dependencies and the ranges of package.json", () => {
  const { dependencies, devDependencies: { msgpackr } } = JSON.parse(read("package.json"));
  assert.deepEqual(RANGES, { ...dependencies, msgpackr });
});

test("the package does not depend on msgpackr, and packing runs nothing but the build", () => {
  const { dependencies, scripts } = JSON.parse(read("package.json"));
  assert.equal(dependencies.msgpackr, undefined);
  assert.deepEqual(Object.keys(scripts).filter((name) => /^(pre|post)/.test(name)), ["prepare"]);
});

test("the consumers' lock file names no registry", () => {
  assert.doesNotMatch(read("scripts/consumers/package-lock.json"), /"resolved"/);
});
