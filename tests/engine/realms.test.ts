import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import vm from "node:vm";
import { batch } from "../../mod.ts";
import { fromTree } from "../../src/codec/from_tree.ts";
import { Form } from "../../src/codec/format.ts";
import { brief, places } from "../support/places.ts";
import { runScript, test } from "../support/test.ts";

const foreign = (source) => vm.runInNewContext(source);

test("an async generator from another realm gives its values", async () => {
  const letters = foreign(`(async function* () { yield "a"; yield "b"; })`);
  assert.deepEqual(
    await batch().stage(letters).values([0], { signal: AbortSignal.timeout(20_000) }),
    ["a", "b"],
  );
});

test("an async generator gives its values after the global Promise has been replaced", async () => {
  const { stdout, stderr } = await runScript(`import { batch } from "millrace";
    const setup = () => void (globalThis.Promise = class extends Promise {});
    for (const workers of [1, undefined]) {
      const letters = batch().stage(async function* () { yield "a"; yield "b"; }, { workers, setup });
      let text = "";
      for await (const { value } of letters.stream([0])) if ((text += value).length > 9) break;
      console.log(text);
    }`);
  assert.equal(stdout, "ab\nab\n", stderr);
});

test("a message whose parts were made in another realm is read as any other", () => {
  const tree = foreign(
    `new Map([["bytes", [undefined, ${Form.VIEW}, "Buffer", Uint8Array.of(1, 2).buffer]]])`,
  );
  assert.deepEqual(fromTree(tree), { bytes: Buffer.of(1, 2) });
});

test("equal keys are equal whichever realm made them", async () => {
  const source =
    `[{ a: [1] }, {}, new Date(5), new Map([[1, 2]]), new Set([3]), /x/g, Uint8Array.of(4), new ArrayBuffer(2)]`;
  const items = [...(0, eval)(source), ...foreign(source), ...foreign(source)];
  let calls = 0;
  await batch().stage(() => calls++, { cache: {} }).drain(items);
  assert.equal(calls, 8);
});

test("another realm's promise is refused where an answer is due at once, and its Set has a length", async () => {
  const [{ error }] = await batch().stage((n) => n, { when: foreign("async () => false") }).run([
    1,
  ]);
  assert.match(error.message, /must answer at once/);
  const run = batch().stage((n) => n).start();
  run.feed(foreign("new Set([1, 2, 3])"));
  assert.equal(run.stats().total, 3);
  await run.results();
});

for (const [place, options] of Object.entries(places)) {
  test(`a function with a then method is awaited, and a filter's generator is a yes, ${place}`, async () => {
    const results = await batch()
      .filter((n) =>
        n && (function* () {
          yield* [0, 0];
        })(), options)
      .filter(async () => (function* () {})(), options)
      .stage((n) => Object.assign(() => {}, { then: (resolve) => resolve(n * 5) }), options)
      .stage((n) =>
        n === 10
          ? {
            get then() {
              throw new Error("getter");
            },
          }
          : n, options)
      .run([0, 1, 2, 3]);
    assert.deepEqual(brief(results), [5, "!getter", 15]);
  });
}
