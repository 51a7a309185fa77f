import assert from "node:assert/strict";
import { analyse } from "../../src/shipping/analyse.ts";
import { test } from "../support/test.ts";

test("a source is parsed once while it is in use, and forgotten after many others", () => {
  const [used, unused] = ["(n) => n + used", "(n) => n + unused"].map((text) => analyse(text));
  for (let at = 0; at < 30; at++) {
    analyse(`() => "${"x".repeat(10_000)}${at}"`);
    assert.equal(analyse("(n) => n + used"), used);
  }
  const again = analyse("(n) => n + unused");
  assert.notEqual(again, unused);
  assert.deepEqual([...again.free.keys()], ["unused"]);
});
