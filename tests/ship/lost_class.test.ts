import assert from "node:assert/strict";
import process from "node:process";
import { batch } from "../../mod.ts";
import { idle, test } from "../support/test.ts";

class Box {
  side = 2;
  get area() {
    return this.side ** 2;
  }
}

class Fields {
  side = 3;
}

async function warningsOf(body) {
  const warnings = [];
  const { emitWarning } = process;
  process.emitWarning = (message) => void warnings.push(message);
  try {
    await body();
    await idle();
  } finally {
    process.emitWarning = emitWarning;
  }
  return warnings;
}

test("an instance that loses a getter gets one warning for each stage, however often it is built or run", async () => {
  const box = new Box();
  const build = () =>
    batch()
      .stage(({ inner }) => inner.side, { name: "items", workers: 1 })
      .stage((n) => n + box.side, { name: "captured", workers: 1, capture: { box } });
  const warnings = await warningsOf(async () => {
    const items = [{ inner: new Box() }, { inner: new Box() }];
    const first = build();
    for (const stages of [first, first, build()]) {
      assert.deepEqual(await stages.values(items), [4, 4]);
    }
  });
  assert.deepEqual(
    warnings.map((text) => /stage "(\w+)" get an instance of Box .* without `area`/.exec(text)?.[1])
      .sort(),
    ["captured", "items"],
  );
});

test("values that lose nothing get no warning", async () => {
  const items = [new Fields(), Object.create(null), new Map(), new RangeError("a"), { a: [1] }];
  assert.deepEqual(await warningsOf(() => batch().stage(() => 0, 1).values(items)), []);
});
