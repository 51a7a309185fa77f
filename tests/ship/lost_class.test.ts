import assert from "node:assert/strict";
import { join } from "node:path";
import process from "node:process";
import { batch } from "../../mod.ts";
import { idle, test, withFolder } from "../support/test.ts";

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

for (const isolation of ["thread", "process"]) {
  test(`a result that loses a method gets one warning, and an error's parts none (${isolation})`, async () => {
    const stages = batch().stage((n) => {
      class Money {
        toJSON() {}
      }
      class Socket {
        close() {}
      }
      if (n === 0) throw Object.assign(new Error("refused"), { socket: new Socket() });
      return { amount: new Money() };
    }, { name: isolation, workers: 2, isolation });
    assert.deepEqual(await warningsOf(() => stages.run([0])), []);
    const warnings = await warningsOf(() => stages.run([1, 2, 3, 4]).then(() => stages.run([1])));
    assert.equal(warnings.length, 1);
    assert.match(warnings[0], /stage "\w+" gives back an instance of Money .* without `toJSON`/);
  });
}

test("a result that a store cannot give back whole gets one warning", () =>
  withFolder(async (folder) => {
    const store = join(folder, "job.db");
    const warnings = await warningsOf(() => batch().stage(() => new Box()).run([1, 2], { store }));
    const own = warnings.filter((text) => /Box/.test(text));
    assert.equal(own.length, 1);
    assert.match(own[0], /resumes from this store gets an instance of Box .* without `area`/);
  }));
