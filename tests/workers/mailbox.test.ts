import assert from "node:assert/strict";
import process from "node:process";
import { batch, proxy } from "../../mod.ts";
import { Mailbox } from "../../src/protocol/mailbox.ts";
import { Kind } from "../../src/protocol/messages.ts";
import { millrace, range, runScript, runtime, test, turns } from "../support/test.ts";

const VALUES = [
  -0,
  NaN,
  2 ** 40,
  "",
  "é\ud800",
  undefined,
  null,
  { a: [1, { b: "c" }] },
  new Date(5),
];

const skip = navigator.hardwareConcurrency < 2 && "Nothing spins on one core";

test("messages keep their order and their values, by shared memory or by post", async () => {
  const [inPost, received] = [[[], []], [[], []]];
  let shared = 0;
  const sides = [0, 1].map((side) =>
    new Mailbox(
      (message) => inPost[1 - side].push(message),
      (message) => received[side].push(message),
      true,
    )
  );
  const deliver = (side) => inPost[side].splice(0).forEach(sides[side].receive);
  const sent = [[], []];
  for (const n of range(300)) {
    const value = n % 50 === 49 ? "x".repeat(5000) : VALUES[n % VALUES.length];
    const messages = [[Kind.calls, [0, [value]], n, [1, n, n, 1, -1]], [
      Kind.report,
      [0, [value]],
      [],
      null,
      1,
    ]];
    for (const side of [0, 1]) {
      const before = inPost[1 - side].length;
      sides[side].send(messages[side]);
      sent[side].push(messages[side]);
      if (inPost[1 - side].length === before) shared++;
      // Now and then a posted message is still on its way when the next is sent.
      if (n % 7 !== 0) deliver(1 - side);
      if (side === 1 && n % 3 === 0) sides[0].drain();
    }
    if (n % 40 === 0) await turns(1);
  }
  for (const side of [0, 1]) deliver(side), sides[side].drain();
  assert.deepEqual(received, [sent[1], sent[0]]);
  assert.ok(shared > 50, `${shared}`);
}, { skip });

test("submits one after the other give their values, while timers go on in both threads", async () => {
  let [ticks, ownTicks] = [0, 0];
  const tick = proxy(() => ticks++);
  const run = batch().stage((value) => value, {
    workers: 1,
    capture: { tick },
    setup: () => setInterval(() => tick(), 1),
    teardown: (timer) => clearInterval(timer),
  }).start();
  const timer = setInterval(() => ownTicks++, 1);
  try {
    for (let n = 0; n < 2000 || ticks < 20 || ownTicks < 20; n++) {
      const value = n % 100 === 99 ? new Uint8Array([n]) : VALUES[n % VALUES.length];
      assert.deepEqual(await run.submit(value), value);
    }
  } finally {
    clearInterval(timer);
    await run.stop();
  }
});

test("workers, their timeouts and single calls work where there is no SharedArrayBuffer", async () => {
  const flag = "--enable-sharedarraybuffer-per-context";
  const flags = { deno: ["-A", `--v8-flags=${flag}`], node: [flag] }[runtime];
  const { stdout, stderr } = await runScript(
    `if (${flags === undefined}) delete globalThis.SharedArrayBuffer;
    const { batch } = await import(${JSON.stringify(millrace)});
    console.log(typeof SharedArrayBuffer);
    for (const isolation of ["thread", "process"]) {
      const run = batch().stage((n) => {
        while (n < 0);
        return n + 1;
      }, { workers: 1, isolation }).start();
      let sum = 0;
      for (let n = 0; n < 100; n++) sum += await run.submit(n);
      console.log(sum, await run.submit(-1, { timeout: 200 }).catch(({ name }) => name));
      await run.stop();
    }`,
    { flags, env: { ...process.env, NO_COLOR: "1" } },
  );
  assert.equal(stdout, "undefined\n5050 TimeoutError\n5050 TimeoutError\n", stderr);
});
