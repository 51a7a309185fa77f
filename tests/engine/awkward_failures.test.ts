import assert from "node:assert/strict";
import { batch, RunError } from "../../mod.ts";
import { places } from "../support/places.ts";
import { runScript, test } from "../support/test.ts";

for (const field of ["name", "message", "code", "cause", "stack"]) {
  test(`an error whose ${field} getter throws is only its item's failure`, async () => {
    const error = Object.defineProperty(new Error("odd"), field, { get: () => null.x });
    const entries = [];
    const log = { info() {}, warn() {}, error: ({ event }) => entries.push(event) };
    const pipeline = batch({ log }).stage(async (n) => n === 1 ? Promise.reject(error) : n);
    const results = await pipeline.run([0, 1, 2]);
    assert.deepEqual(results.map((result) => result.ok || result.error === error), [
      true,
      true,
      true,
    ]);
    assert.deepEqual([results[1].ok, entries], [false, ["failure"]]);
    await assert.rejects(pipeline.run([0, 1, 2], { maxFailures: 1 }), RunError);
  });
}

test("a revoked Proxy that is thrown or returned is only its item's failure", async () => {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  const results = await batch().stage((n) => {
    if (n === 0) throw proxy;
    return n === 1 ? proxy : n;
  }).run([0, 1, 2]);
  assert.deepEqual(results.map(({ ok }) => ok), [false, false, true]);
});

test("a promise that rejects while it waits among the items is that item's failure", async () => {
  const { stdout, stderr, code } = await runScript(`import { batch } from "millrace";
    const turns = async () => { for (let i = 0; i < 5; i++) await new Promise((r) => setImmediate(r)); };
    const items = () => [turns(), Promise.reject(new Error("no"))];
    function* lazily() { yield turns(); yield Promise.reject(new Error("no")); }
    const awaiting = batch().stage(async (item) => await item);
    const show = (results) => console.log(results.map(({ ok }) => ok).join());
    show(await awaiting.stage((n) => n, 1).run(items()));
    show(await awaiting.run(new Set(items())));
    show(await awaiting.run(lazily()));
    show(await batch().stage(lazily).pipe(awaiting).run([0]));
    const run = awaiting.start();
    for (const item of items()) run.push(item);
    show(await run.results());`);
  assert.deepEqual([stdout, code], ["true,false\n".repeat(5), 0], stderr);
});

test("a revoked Proxy among the items, or from a generator, passes like any other value", async () => {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  const branched = batch().stage(() => 1).stage(() => 2, { from: "input" });
  assert.deepEqual(await branched.values([proxy]), [1, 2]);
  assert.deepEqual(
    await batch().stage(function* () {
      yield proxy;
    }).stage(() => 3).values([0]),
    [3],
  );
});

test("a lazy promise among the items starts only when a stage awaits it", async () => {
  const started = [];
  class Lazy extends Promise {
    static [Symbol.species] = Promise;
    then(resolve) {
      resolve(started.push(this.n));
    }
  }
  const items = [0, 1, 2].map((n) => Object.assign(new Lazy(() => {}), { n }));
  await batch().filter(({ n }) => n === 1).stage(async (item) => await item).run(items);
  assert.deepEqual(started, [1]);
});

test("a thrown Response is named by its status, also from a worker", async () => {
  const refuse = (status) => {
    throw new Response("", { status, statusText: status === 404 ? "Not Found" : "" });
  };
  for (const workers of [0, 1]) {
    const results = await batch().stage(refuse, { workers }).run([404, 500]);
    assert.deepEqual(results.map(({ error }) => error.message), ["HTTP 404 Not Found", "HTTP 500"]);
  }
});

for (const [place, options] of Object.entries(places)) {
  test(`retry.when sees the status of a thrown Response, ${place}`, async () => {
    const retry = { attempts: 3, delay: 0, when: ({ status }) => status !== 404 };
    const results = await batch().stage((status) => {
      throw new Response("", { status });
    }, { ...options, retry }).run([404, 500]);
    const seen = results.map(({ error, attempts }) => [error.status, attempts]);
    assert.deepEqual(seen, [[404, 1], [500, 3]]);
  });

  test(`a thrown object gives its error its message and simple fields, ${place}`, async () => {
    const thrown = { message: "no rows", code: "EMPTY", final: true, name: "Ada", rows: [] };
    const [object, array] = await batch().stage((value) => {
      throw value;
    }, options).run([thrown, ["a"]]);
    assert.equal(String(object.error), "Error: no rows");
    assert.deepEqual({ ...object.error }, { code: "EMPTY", final: true });
    assert.deepEqual(object.error.cause, thrown);
    assert.deepEqual({ ...array.error }, {});
  });
}

test("a thrown object that cannot be read is only its item's failure", async () => {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  const getter = Object.defineProperty({}, "code", { enumerable: true, get: () => null.x });
  const results = await batch().stage((n) => {
    throw [proxy, getter][n];
  }).run([0, 1]);
  for (const { error } of results) assert.match(error.message, /not an Error/);
});
