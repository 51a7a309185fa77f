// A `Response` in an error is of use wherever the stage runs, and keeps no connection open.
import assert from "node:assert/strict";
import { batch, proxy } from "../../mod.ts";
import { gate, test } from "../support/test.ts";
import { testBoth } from "../support/workers.ts";

test("the body of an attempt is cancelled when the next begins, and the last can be read", async () => {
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

testBoth("a worker cancels the body, and sends the status", async (isolation) => {
  const cancelled = gate();
  const cancel = proxy(() => cancelled.open());
  const [{ error, attempts }] = await batch().stage(() => {
    const response = new Response(new ReadableStream({ cancel: () => cancel() }), { status: 502 });
    throw Object.assign(new Error("down"), { response, all: [new Error("reset"), response] });
  }, {
    workers: 1,
    isolation,
    capture: { cancel },
    retry: { attempts: 2, delay: 0, when: (error) => error.response.status >= 500 },
  }).run([0]);
  await cancelled;
  assert.equal(attempts, 2);
  assert.deepEqual(error.response, { ok: false, status: 502, statusText: "" });
  assert.deepEqual([error.all[0].message, error.all[1] === error.response], ["reset", true]);
}, { deadline: 20_000 });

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
