import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { RANGES } from "../../src/runtime/npm.ts";
import { test } from "../support/test.ts";

const read = (path) => readFileSync(new URL(`../../${path}`, import.meta.url), "utf8");

test("Deno gets from npm the dependencies and the ranges of package.json", () => {
  assert.deepEqual(RANGES, JSON.parse(read("package.json")).dependencies);
});

test("the consumers' lock file names no registry", () => {
  assert.doesNotMatch(read("scripts/consumers/package-lock.json"), /"resolved"/);
});
