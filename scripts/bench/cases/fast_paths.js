// The work that each fast path is for, with the path as it is by default and with the path off.
import { check, range, trivial } from "./work.js";

const OVERRIDES = Symbol.for("millrace.overrides");

const inWorkers = { stages: (batch) => batch().stage(trivial, 2), expected: trivial };
const WORK = {
  fusedStages: {
    stages: (batch) => batch().stage((n) => n + 1).stage((n) => n * 2).stage((n) => n - 3),
    expected: (n) => (n + 1) * 2 - 3,
  },
  bulkDispatch: inWorkers,
  plainCalls: inWorkers,
};

const contender = (on) => async ({ items, work, withOverrides, timed }) => {
  const { batch } = await import(withOverrides);
  const { stages, expected } = WORK[work];
  const inputs = range(items);
  let taken = false;
  const overrides = {
    fastPaths: on ? {} : { [work]: false },
    onFastPath: (path) => taken ||= path === work,
  };
  check(
    await timed(() => stages(batch).values(inputs, { [OVERRIDES]: overrides })),
    inputs,
    expected,
  );
  if (taken !== on) throw new Error(`Wrong path: ${work} was ${taken ? "taken" : "not taken"}`);
};

export const contenders = { "millrace": contender(true), "the path off": contender(false) };
