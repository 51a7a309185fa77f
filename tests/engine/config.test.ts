import assert from "node:assert/strict";
import { batch, breaker, cache, ConfigError } from "../../mod.ts";
import { endless } from "../support/places.ts";
import { test } from "../support/test.ts";

const same = (x) => x;

/** Matches a ConfigError whose message has all these parts. */
const naming = (...parts) => (error) => {
  assert.ok(error instanceof ConfigError, String(error));
  for (const part of parts) assert.ok(error.message.includes(part), `${part} in: ${error.message}`);
  return true;
};

test("a bad worker count names the stage, the option, the rule and the value", () => {
  assert.throws(() => batch().stage(same, { name: "resize", workers: 1.5 }), {
    message: 'Cannot add stage "resize": workers must be a positive integer or "auto", got 1.5',
  });
  for (
    const [count, shown] of [[-1, "-1"], [NaN, "NaN"], [Infinity, "Infinity"], [
      "4",
      '"4"',
    ], [null, "null"]]
  ) {
    assert.throws(
      () => batch().stage(same, count),
      naming('"same"', "workers must be", `got ${shown}`),
    );
  }
});

test("every stage option refuses a bad value", () => {
  const bad = [
    [{ name: "" }, "name", '""'],
    [{ concurrency: 0 }, "concurrency", "0"],
    [{ concurrency: 2.5 }, "concurrency", "2.5"],
    [{ isolation: "vm" }, "isolation", '"vm"'],
    [{ capture: [1] }, "capture", "[1]"],
    [{ setup: 1 }, "setup", "1"],
    [{ teardown: "x" }, "teardown", '"x"'],
    [{ workers: 1, recycle: 0 }, "recycle", "0"],
    [{ workers: 1, maxMemory: -1 }, "maxMemory", "-1"],
    [{ workers: 1, compress: 1 }, "compress", "1"],
    [{ key: "id" }, "key", '"id"'],
    [{ queueSize: -1 }, "queueSize", "-1"],
    [{ timeout: 0 }, "timeout", "0"],
    [{ timeout: 2 ** 31 }, "timeout", "2147483648"],
    [{ retry: 0 }, "retry", "0"],
    [{ retry: { backoff: "fast" } }, "retry.backoff", '"fast"'],
    [{ retry: { jitter: 2 } }, "retry.jitter", "2"],
    [{ retry: { delay: -1 } }, "retry.delay", "-1"],
    [{ breaker: { threshold: 0 } }, "breaker.threshold", "0"],
    [{ breaker: cache() }, "breaker", ""],
    [{ fallback: 0 }, "fallback", "0"],
    [{ rateLimit: { count: 1 } }, "rateLimit.per", "undefined"],
    [{ cache: { ttl: 0 } }, "cache.ttl", "0"],
    [{ cache: breaker() }, "cache", ""],
    [{ from: [] }, "from", "[]"],
    [{ needs: "input" }, "needs", '"input"'],
    [{ when: true }, "when", "true"],
    [{ queues: [1] }, "queues", "[1]"],
    [{ fanOut: "random" }, "fanOut", '"random"'],
    [{ executor: {} }, "executor", "{}"],
  ];
  for (const [options, name, shown] of bad) {
    assert.throws(
      () => batch().stage(same, options),
      naming('"same"', `${name} must be`, `got ${shown}`),
    );
  }
});

test("an unknown option is refused wherever options are taken, with the known ones listed", async () => {
  const one = batch().stage(same);
  assert.throws(() => batch({ recycle: 2 }), naming("unknown option recycle", "concurrency"));
  assert.throws(
    () => one.stage(same, { retries: 2 }),
    naming('"same2"', "retries", "got 2", "retry"),
  );
  assert.throws(() => one.stage(same, { retry: { tries: 2 } }), naming("retry.tries", "attempts"));
  assert.throws(() => one.stage(same, { toString: 1 }), naming("unknown option toString"));
  assert.throws(() => one.chunk({ length: 2 }), naming("length", "size"));
  assert.throws(() => one.pipe(same, { workers: 2 }), naming("unknown option workers"));
  assert.throws(() => one.start({ on: { done: same } }), naming("on.done", "stageEnd"));
  assert.throws(() => one.stream([], { order: false }), naming("order", "ordered"));
  assert.throws(() => cache({ size: 1 }), naming("size", "maxSize"));
  assert.throws(() => breaker({ limit: 1 }), naming("limit", "threshold"));
  await assert.rejects(one.run([], { order: false }), naming("order", "ordered"));
});

test("a bad run option rejects before the source is touched", async () => {
  const source = endless();
  const bad = {
    ordered: 1,
    signal: {},
    maxFailures: 0,
    inline: "yes",
    keep: 0,
    deadLetters: 5,
    log: {},
  };
  for (const [name, value] of Object.entries(bad)) {
    await assert.rejects(
      batch().stage(same).drain(source, { [name]: value }),
      naming(`${name} must be`),
    );
  }
  assert.equal(source.pulled, 0);
});

test("a live run refuses bad arguments and goes on", async () => {
  const run = batch().stage(same).start();
  assert.throws(() => run.push(1, { priority: NaN }), naming("priority must be", "NaN"));
  assert.throws(() => run.on("done", same), naming('"done"', '"result"'));
  assert.throws(() => run.on("result"), naming("a function"));
  await assert.rejects(run.submit(1, { timeout: -1 }), naming("timeout must be"));
  await assert.rejects(run.stop({ timeout: -1 }), naming("timeout must be"));
  await assert.rejects(run.feed(5), naming("iterable"));
  run.push("good");
  assert.deepEqual(await run.results(), [{ ok: true, index: 0, stage: "same", value: "good" }]);
});

test("a batch with no stages cannot run or be nested", async () => {
  for (const way of ["run", "values", "drain"]) {
    await assert.rejects(batch()[way]([1]), naming("no stages"));
  }
  assert.throws(() => batch().stream([1]), naming("no stages"));
  assert.throws(() => batch().start(), naming("no stages"));
  assert.throws(() => batch().pipe(batch()), naming("no stages"));
});

test("what is no function is no stage", () => {
  assert.throws(() => batch().stage("./task.ts"), naming("function", "URL", '"./task.ts"'));
  assert.throws(() => batch().filter(undefined), naming("function", "undefined"));
  assert.throws(() => batch().pipe({}), naming("TransformStream", "{}"));
  assert.throws(() => batch().stage(same).describe("svg"), naming('"mermaid"', '"svg"'));
});

test("options that make no sense together are refused", () => {
  assert.throws(() => batch().stage(same, { recycle: 5 }), naming("recycle needs workers"));
  assert.throws(() => batch().stage(same, { maxMemory: 64 }), naming("maxMemory needs workers"));
  assert.throws(
    () => batch().stage(same, { workers: 1, concurrency: Infinity }),
    naming("concurrency"),
  );
  assert.throws(
    () => batch().stage(same, { needs: ["input"], from: "input" }),
    naming("needs and from"),
  );
  assert.throws(() => batch().chunk({ maxWeight: 5 }), naming("weight and maxWeight"));
  assert.throws(() => batch().chunk({ by: same }), naming("size"));
  assert.throws(() => batch().chunk({ by: same }), naming("got only by", "size: Infinity"));
  assert.throws(() => batch().chunk(0), naming("size must be", "got 0"));
});

test("an option set to undefined is as good as left out", async () => {
  const run = batch({ name: "kept", timeout: undefined }).stage(same, {
    workers: undefined,
    retry: undefined,
  });
  assert.equal((await run.drain([1], { name: undefined })).name, "kept");
});

test("a stage is named after its function, made unique, or else by its number", async () => {
  const { stages } = await batch().stage(same).stage((x) => x).filter(same).chunk(2)
    .stage(same.bind(null)).stage(function input(x) {
      return x;
    }).drain([]);
  assert.deepEqual(stages.map(({ name }) => name), [
    "same",
    "stage2",
    "same2",
    "stage4",
    "same3",
    "input2",
  ]);
});

test("a batch that is given as a stage is refused with the advice to pipe it", () => {
  assert.throws(() => batch().stage(batch()), /got a batch\. Use \.pipe\(\)/);
});
