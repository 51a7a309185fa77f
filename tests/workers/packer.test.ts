import assert from "node:assert/strict";
import { Packer } from "../../src/codec/packer.ts";
import { test } from "../support/test.ts";

test("a report's size counts the numbers in its values", () => {
  const packer = new Packer(undefined);
  packer.add(Array(200_000).fill(1.5));
  assert.ok(packer.size >= 8 * 200_000, `${packer.size}`);
});
