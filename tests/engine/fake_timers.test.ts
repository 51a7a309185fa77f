import assert from "node:assert/strict";
import { runScript, test } from "../support/test.ts";

/** What test runners replace besides `setTimeout`: Jest and Vitest the first, node:test the second. */
const CLOCKS = {
  performance: `Object.defineProperty(globalThis, "performance", { value: { now: () => now } });`,
  Date: `globalThis.Date = class extends Date { static now() { return now; } };`,
};

const program = (clock) =>
  `import { batch, breaker, cache } from "millrace";
  await batch().stage((n) => n, { retry: 2 }).run([0]);
  let now = 0;
  const timers = new Set();
  ${clock}
  globalThis.setTimeout = (fire, ms = 0) => { const timer = { fire, at: now + ms }; timers.add(timer); return timer; };
  globalThis.clearTimeout = (timer) => timers.delete(timer);
  async function advance(ms) {
    now += ms;
    for (const timer of [...timers]) if (timer.at <= now && timers.delete(timer)) timer.fire();
    for (let i = 0; i < 50; i++) await new Promise((resolve) => setImmediate(resolve));
  }

  let calls = 0;
  batch().stage(() => calls++, { rateLimit: { count: 1, per: 60_000 } }).run([1, 2, 3]);
  for (const ms of [0, 59_000, 2_000, 61_000]) console.log("calls " + (await advance(ms), calls));

  const kept = cache({ ttl: 60_000 });
  kept.set("a", 1);
  for (const ms of [59_000, 2_000]) console.log("kept " + (await advance(ms), kept.has("a")));

  const guarded = batch().stage((ok) => ok || null.x, { breaker: breaker({ threshold: 1 }) });
  await guarded.run([false]);
  for (const ms of [59_000, 2_000]) console.log("called " + (await advance(ms), await guarded.run([true]))[0].ok);`;

for (const [name, clock] of Object.entries(CLOCKS)) {
  test(`rateLimit, ttl and cooldown follow fake timers that move ${name}`, async () => {
    const { stdout, stderr } = await runScript(program(clock));
    assert.equal(
      stdout.replaceAll("\n", ", "),
      "calls 1, calls 1, calls 2, calls 3, kept true, kept false, called false, called true, ",
      stderr,
    );
  });
}

test("rateLimit follows fake timers that move no clock", async () => {
  const { stdout, stderr } = await runScript(program(""));
  assert.match(stdout, /^calls 1\ncalls 1\ncalls 2\ncalls 3\n/, stderr);
});
