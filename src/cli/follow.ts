/** Sees a live run through to its end, and turns how it ended into an exit status. */
import process from "node:process";
import type { Result, Run, RunOptions } from "../../mod.ts";
import { OVERRIDES } from "../plan/overrides.ts";
import { exit } from "../runtime/exit.ts";
import { defer } from "../runtime/host.ts";
import { onCrash } from "./crashes.ts";
import { GRACE, onInterrupts, withoutItsListeners } from "./interrupts.ts";
import { isStored, type Pipeline } from "./load.ts";
import { codeOf, count, EXIT, explain, tell } from "./problems.ts";
import type { Report } from "./report.ts";

type AnyRun = Run<unknown, unknown>;

/** Registered, because the run may come from another copy of the library. */
const INTERRUPT: unique symbol = Symbol.for("millrace.interrupt");

/**
 * No item has a priority, which lets the run fuse its stages (bench: cli). An interruption finds where
 * to stop from the last item that each stage was handed, so no item may bypass a worker stage's queue.
 */
const UNRANKED = {
  [OVERRIDES]: { unranked: true, fastPaths: { bulkDispatch: false, chainedStages: false } },
};

/** `stop()` would also work through every queue, which can take minutes. */
function finishInFlight(run: AnyRun & { [INTERRUPT]?(): Promise<void> }): void {
  // The reader hears of a failure.
  (run[INTERRUPT]?.() ?? run.stop({ timeout: Infinity })).catch(() => {});
}

/** What has cut a run short. */
interface Causes {
  interrupted?: boolean;
  crashed?: boolean;
  gaveUp?: boolean;
  /** The input's error, and the run's own. */
  fault?: { error: unknown };
  ending?: { error: unknown };
}

/** `feed` gives the run its input. If it fails, the items that it gave still finish. */
export async function follow(
  pipeline: Pipeline,
  options: RunOptions,
  report: Report,
  feed: (run: AnyRun) => Promise<unknown>,
): Promise<number> {
  const causes: Causes = {};
  // After a second interrupt, or when nothing is left to wait for.
  process.on("exit", () => report.closeNow());
  try {
    // Without `keep`, a store would forget what is finished. `handleSignals` makes subprocesses
    // outlive the terminal's Ctrl-C, but what an interrupt does is decided below.
    const keep = isStored(pipeline, options.store);
    const run = withoutItsListeners(() =>
      pipeline.start({ ...options, ...UNRANKED, keep, handleSignals: true })
    );
    endEarlyIfAsked(run, keep, causes);
    for (const output of report.outputs) output.onError = () => run.abort();
    run.on("end", ({ stats: { restored } }) => {
      if (restored > 0) tell(`The results of ${count(restored, "item")} came from the store.`);
    });
    const { maxFailures = Infinity } = options;
    const taken = takeResults(run, keep, (result) => {
      if (causes.gaveUp) return;
      const behind = report.add(result);
      // The run counts only the failures of its stages.
      if (report.failed >= maxFailures && report.failedOutsideStages > 0) {
        tell(`The run gave up: it reached --max-failures (${maxFailures})`);
        causes.gaveUp = true;
        run.abort();
      }
      return behind;
    });
    feed(run).catch((error) => causes.fault = { error }).finally(() => run.close());
    await taken;
  } catch (error) {
    causes.ending = { error };
  }
  // A runtime reports an unhandled rejection only after the promises that end a short run.
  await new Promise<void>(defer);
  await report.close(Object.keys(causes).length === 0);
  return conclude(report, causes);
}

/**
 * Results come as events, which cost no promise each (bench: cli), until `take` first asks to wait.
 * From then on a reader takes them, which holds the run back. So does it in a run that keeps them.
 */
async function takeResults(
  run: AnyRun,
  kept: boolean,
  take: (result: Result<unknown>) => Promise<void> | undefined,
): Promise<void> {
  if (!kept) {
    let stopListening!: () => void;
    await new Promise<void>((resolve) => {
      stopListening = run.on("result", (result) => void (take(result) && resolve()));
      run.on("end", () => resolve());
    });
    stopListening();
  }
  for await (const result of run) {
    const behind = take(result);
    if (behind) await behind;
  }
}

function endEarlyIfAsked(run: AnyRun, stored: boolean, causes: Causes): void {
  onInterrupts(
    () => {
      causes.interrupted = true;
      tell("Finishing the items in flight. Interrupt again to end now.");
      finishInFlight(run);
    },
    () => run.abort(),
    { mayBlock: true },
  );
  onCrash((message, status) => {
    // A `teardown` or an `end` listener may exit to be rid of open handles, as this command does.
    if (status === 0 && run.stats().state === "done") return false;
    // The stage may catch what `process.exit` throws, and a store would keep what came of that.
    if (stored && status !== undefined) run.abort();
    if (causes.crashed) return true;
    causes.crashed = true;
    tell(message);
    finishInFlight(run);
    // The call that threw may never settle.
    setTimeout(() => run.abort(), GRACE);
    setTimeout(() => exit(EXIT.usage), 2 * GRACE);
    return true;
  });
}

function conclude(report: Report, causes: Causes): number {
  const { interrupted, crashed, fault, ending } = causes;
  const broken = report.outputs.find(({ error }) => error);
  const status = report.failed > 0 ? EXIT.failures : EXIT.ok;
  if (broken && !broken.readerLeft) throw broken.error;
  if (interrupted || crashed) {
    tell(`${interrupted ? "Interrupted" : "Ended early"}: ${report.summary()}`);
    return interrupted ? EXIT.interrupted : EXIT.usage;
  }
  if (broken) return status;
  const problem = causes.gaveUp ? undefined : ending ?? fault;
  if (problem) tell(explain(problem.error));
  if (report.failed > 0) tell(report.summary());
  // `maxFailures` ends a run for its items' sake.
  const gaveUp = codeOf(ending?.error) === "ERR_MILLRACE_RUN" && report.failed > 0;
  return problem && !gaveUp ? EXIT.usage : status;
}
