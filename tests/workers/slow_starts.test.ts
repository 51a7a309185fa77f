import assert from "node:assert/strict";
import { millrace, runScript, test } from "../support/test.ts";

/**
 * The warning ignores fake timers that come after the library has loaded, so these come before it.
 * `pass(ms)` moves the timers of 30 s on, and the others are real.
 */
const PRELUDE = `
let now = 0;
const timers = new Set();
const { setTimeout: set, clearTimeout: clear } = globalThis;
const replace = (name, value) => Object.defineProperty(globalThis, name, { value, writable: true });
replace("setTimeout", (task, delay, ...rest) => {
  if (delay !== 30_000) return set(task, delay, ...rest);
  const timer = { task, due: now + delay };
  timers.add(timer);
  return timer;
});
replace("clearTimeout", (timer) => timers.delete(timer) || clear(timer));
function pass(ms) {
  now += ms;
  for (const timer of timers) if (timer.due <= now && timers.delete(timer)) timer.task();
}
const { batch, proxy } = await import(${JSON.stringify(millrace)});
`;

test("starts that take over 30 s get one warning that names the stage, and the run goes on", async () => {
  const { stdout, stderr } = await runScript(
    `${PRELUDE}
    const wait = proxy(() => pass(30_000));
    const options = { name: "resize", workers: 2, capture: { wait }, setup: () => wait() };
    console.log(String(await batch().stage((n) => n, options).values([1, 2])), String(timers.size));`,
  );
  assert.equal(stdout, "1,2 0\n", stderr);
  assert.equal(
    stderr.match(/A worker of stage "resize" has not started after 30 s/g)
      .length,
    1,
  );
});

test("quick starts that overlap for 30 s get no warning", async () => {
  const { stdout, stderr } = await runScript(
    `${PRELUDE}
    // After the first two, a start takes 20 s at most, and ends only when the next has begun.
    let starts = 0;
    let release;
    const wait = proxy(() => {
      if (++starts <= 2 || starts > 7) return;
      release?.();
      if (starts < 7) return new Promise((resolve) => release = resolve);
    });
    const tick = proxy(() => void (starts > 3 && starts < 7 && pass(11_000)));
    const options = { workers: 2, recycle: 1, capture: { wait, tick }, setup: () => wait() };
    const values = await batch().stage(() => tick(), options).values(Array(8).fill(0));
    console.log(String([values.length, now]));`,
  );
  assert.deepEqual([stdout, stderr], ["8,33000\n", ""]);
});
