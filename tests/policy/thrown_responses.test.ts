// What comes of `fetch` in a stage: a thrown `Response` keeps no connection open, but can be read.
import assert from "node:assert/strict";
import { batch, proxy } from "../../mod.ts";
import { gate, test } from "../support/test.ts";
import { testBoth } from "../support/workers.ts";

test("the body of an attempt is cancelled when the next has one, and the last can be read", async () => {
  const cancelled = [];
  const [{ error }] = await batch().stage((_, { attempt }) => {
    const body = new ReadableStream({
      start: (queue) => attempt === 3 && (queue.enqueue(Uint8Array.of(65)), queue.close()),
      cancel: () => void cancelled.push(attempt),
    });
    const response = new Response(body, { status: 500 });
    throw attempt === 1 ? Object.assign(new Error("down"), { response }) : response;
  }, { retry: { attempts: 3, delay: 0 } }).run([0]);
  assert.deepEqual([cancelled, await error.cause.text()], [[1, 2], "A"]);
});

testBoth("a worker cancels the body that cannot leave it", async (isolation) => {
  const cancelled = gate();
  const cancel = proxy(() => cancelled.open());
  const [{ error }] = await batch().stage(() => {
    throw new Response(new ReadableStream({ cancel: () => cancel() }), { status: 502 });
  }, { workers: 1, isolation, capture: { cancel } }).run([0]);
  await cancelled;
  assert.equal(error.status, 502);
}, { deadline: 20_000 });

test("a success cancels the body before it, and a refusal or the same response does not", async () => {
  const retry = { attempts: 2, delay: 0 };
  const [first, refused, same] = [0, 1, 2].map(() => new Response("why", { status: 500 }));
  await batch().stage((_, { attempt }) => attempt > 1 || Promise.reject(first), { retry }).run([0]);
  await batch().stage(() => Promise.reject(refused), { retry, breaker: { threshold: 1 } }).run([0]);
  await batch().stage(() => Promise.reject(same), { retry }).run([0]);
  assert.deepEqual([first.bodyUsed, await refused.text(), await same.text()], [true, "why", "why"]);
});

test("an error that `when` throws on purpose is left as it is", async () => {
  const [root, fatal] = [new TypeError("root"), new Error("fatal")];
  for (const thrown of [root, fatal]) {
    await batch().stage(() => Promise.reject(new Error("outer", { cause: root })), {
      retry: { attempts: 2, when: () => Promise.reject(thrown) },
    }).run([0]);
    assert.equal("cause" in thrown, false);
  }
});

test("what `when` throws has the stage's error as its cause", async () => {
  const [{ error }] = await batch().stage(() => Promise.reject(new Error("down")), {
    retry: { attempts: 2, when: (error) => error.response.status >= 500 },
  }).run([0]);
  assert.deepEqual([error.name, error.cause.message], ["TypeError", "down"]);
});

testBoth("a link that is not resolved fails as on the calling thread", async (isolation) => {
  const read = (link) => fetch(link).then((response) => response.text());
  const links = [new URL(import.meta.url).pathname, "data:text/plain,mill"];
  const [here] = await batch().stage(read).run(links);
  const [there, { value }] = await batch().stage(read, { workers: 1, isolation }).run(links);
  assert.deepEqual([there.error?.name, there.error?.code], [here.error.name, here.error.code]);
  assert.equal(value, "mill");
});
