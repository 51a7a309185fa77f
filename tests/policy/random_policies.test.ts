import assert from "node:assert/strict";
import process from "node:process";
import fc from "fast-check";
import { batch } from "../../mod.ts";
import { collect } from "../support/places.ts";
import { test } from "../support/test.ts";

const RUNS = Number(process.env.POLICY_RUNS ?? 150);

const stageArbitrary = fc.record({
  attempts: fc.integer({ min: 1, max: 3 }),
  emits: fc.constantFrom(undefined, undefined, 0, 1, 3),
  concurrency: fc.integer({ min: 1, max: 4 }),
  queueSize: fc.constantFrom(1, 2, 1000),
  fallback: fc.boolean(),
  cache: fc.boolean(),
  keyed: fc.boolean(),
  rateLimit: fc.constantFrom(
    undefined,
    { count: 10, per: 1 },
    { count: 1, per: 1, key: (value) => value % 2 },
  ),
  guarded: fc.boolean(),
  sync: fc.boolean(),
});

const itemArbitrary = fc.record({
  value: fc.nat(7),
  submitted: fc.boolean(),
  priority: fc.constantFrom(0, 0, 1, -1),
  /** The number of the run's call at which its signal aborts. */
  cancelAt: fc.option(fc.nat(20), { nil: undefined, freq: 2 }),
});

const runArbitrary = fc.record({
  stages: fc.array(stageArbitrary, { minLength: 1, maxLength: 3 }),
  items: fc.array(itemArbitrary, { maxLength: 12, size: "max" }),
  ordered: fc.boolean(),
  inline: fc.constantFrom(false, false, true),
});

/** What one attempt gives: it throws until the attempt that its value asks for. */
function attempt({ emits }, value, number) {
  if (number <= value % 4) throw new Error(`no ${value}`);
  return Array.from({ length: emits ?? 1 }, (_, i) => (value * 3 + i + 1) % 8);
}

/** An item's results. A cache, a key, a limit and a breaker that stays closed change none. */
function model([stage, ...later], value) {
  if (stage === undefined) return [value];
  let values = [0];
  try {
    values = attempt(stage, value, stage.attempts);
  } catch (error) {
    if (!stage.fallback) return [`${error.message} after ${stage.attempts}`];
  }
  return values.flatMap((each) => model(later, each));
}

async function dawdle(seed) {
  if (seed % 5 === 0) await new Promise((resolve) => setImmediate(resolve));
  for (let i = seed % 7; i > 0; i--) await undefined;
}

/** `onCall` gives a number that varies the call's pace. */
function build(stages, onCall, balance) {
  return stages.reduce((pipeline, stage) => {
    const outcome = (value, ctx) => {
      const values = attempt(stage, value, ctx.attempt);
      return stage.emits === undefined ? values[0] : (function* () {
        yield* values;
      })();
    };
    return pipeline.stage((value, ctx) => {
      const pace = onCall();
      return stage.sync ? outcome(value, ctx) : dawdle(pace).then(() => outcome(value, ctx));
    }, {
      concurrency: stage.concurrency,
      queueSize: stage.queueSize,
      retry: { attempts: stage.attempts, delay: 0 },
      fallback: stage.fallback ? () => 0 : undefined,
      cache: stage.cache ? { maxSize: 3 } : undefined,
      key: stage.keyed ? (value) => value % 3 : undefined,
      rateLimit: stage.rateLimit,
      breaker: stage.guarded ? { threshold: 1e6 } : undefined,
      setup: () => balance.open++,
      teardown: () => balance.open--,
    });
  }, batch());
}

/** Runs the items, cancelling some. With `abortAt` the run is aborted at that call. */
async function play({ stages, items, ordered, inline }, abortAt) {
  const controllers = items.map(() => new AbortController());
  const balance = { open: 0, late: 0 };
  const heard = items.map(() => []);
  let calls = 0;
  const run = build(stages, () => {
    if (calls > abortAt) balance.late++;
    if (calls === abortAt) run.abort(new Error("aborted"));
    items.forEach(({ cancelAt }, i) =>
      cancelAt === calls && controllers[i].abort(new Error("cancelled"))
    );
    return calls++;
  }, balance).start({ ordered, inline });
  const short = ({ ok, value, error, attempts }) =>
    ok
      ? value
      : error.message === "cancelled"
      ? error.message
      : `${error.message} after ${attempts}`;
  run.on("result", (result) => heard[result.index].push(short(result)));
  const reading = collect(run).catch((error) => error);
  const answers = items.map(({ value, submitted, priority }, i) =>
    run[submitted ? "submit" : "push"](value, { priority, signal: controllers[i].signal }).catch((
      error,
    ) => error)
  );
  run.close();
  const [read, ...answered] = await Promise.all([reading, ...answers]);
  return { heard, read, answered, balance, controllers, stats: run.stats() };
}

const check = (seed, ...property) =>
  fc.assert(fc.asyncProperty(...property), {
    seed,
    numRuns: RUNS,
    timeout: 20_000,
    endOnFailure: RUNS === 150,
  });

test(
  "with random policies and cancellations each item has the model's results, or one cancellation",
  () =>
    check(1, runArbitrary, async (plan) => {
      const { heard, read, answered, balance, controllers, stats } = await play(plan);
      const arranged = (results) => plan.ordered ? results : results.toSorted();
      plan.items.forEach(({ value, submitted }, i) => {
        const expected = model(plan.stages, value);
        const results = heard[i].filter((result) => result !== "cancelled");
        const cancellations = heard[i].length - results.length;
        assert.ok(cancellations <= Number(controllers[i].signal.aborted));
        if (cancellations === 0) assert.deepEqual(arranged(results), arranged(expected));
        else assert.ok(results.every((result) => expected.includes(result)));
        assert.equal(
          read.filter(({ index }) => index === i).length,
          submitted ? 0 : heard[i].length,
        );
        if (!submitted || controllers[i].signal.aborted) return;
        if (typeof heard[i][0] === "number") assert.equal(answered[i], heard[i][0]);
        else assert.match(answered[i].message, expected.length > 0 ? /^no / : /dropped/);
      });
      assert.deepEqual([balance.open, stats.completed], [0, plan.items.length]);
      assert.equal(stats.succeeded + stats.failed, heard.flat().length);
    }),
  { deadline: 400 * RUNS },
);

test(
  "an abort at any call settles everything, tears down, and starts no further call",
  () =>
    check(2, runArbitrary, fc.nat(15), async (plan, abortAt) => {
      const { read, balance, stats } = await play(plan, abortAt);
      await new Promise((resolve) => setTimeout(resolve, 1));
      assert.deepEqual(balance, { open: 0, late: 0 });
      assert.equal(stats.state, read instanceof Error ? "aborted" : "done");
    }),
  { deadline: 400 * RUNS },
);
