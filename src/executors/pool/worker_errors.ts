/** The errors and warnings for a worker that cannot start, or that has died. */
import { fieldOf, messageOf, show, toError, WorkerError } from "../../errors.ts";
import type { StageSpec } from "../../plan/plan.ts";
import { missingFlag } from "../../runtime/deno_permissions.ts";
import type { Exit } from "../../runtime/handle.ts";
import { warn } from "../../runtime/host.ts";
import { versionAdvice } from "../../runtime/versions.ts";

/** `suspects` names the other stages that may have ended the worker. */
export function died(
  spec: StageSpec,
  exit: Exit,
  when?: string,
  suspects: readonly string[] = [],
): WorkerError {
  if (exit.neverStarted) return cannotStart(spec, "process", exit.error);
  const worker = workerOf([...new Set([spec.name, ...suspects])]);
  return when
    ? deathOf(`${when}, a ${worker}`, exit, spec.maxMemory, versionAdvice())
    : deathOf(`A ${worker}`, exit, spec.maxMemory);
}

function workerOf(stages: string[]): string {
  const names = stages.map((name) => show(name)).join(" and ");
  return `worker of stage${stages.length > 1 ? "s" : ""} ${names}`;
}

/** The kinds of error, and the places that threw them, which have been warned of. */
const warned = new Set<string>();

/** No item fails with such an error, so nothing else would show it. */
export function warnOfIdleCrash(stages: string[], thrown: unknown): void {
  const error = toError(thrown);
  const kind = `${error.name} ${fieldOf(error, "code")} ${/^\s+at .*/m.exec(`${error.stack}`)}`;
  if (stages.length === 0 || warned.has(kind)) return;
  warned.add(kind);
  warn(
    `A ${workerOf(stages)} died of an uncaught error between two calls: ${messageOf(error)}. ` +
      "Look for a promise that is not awaited, or a timer that throws.",
    error.stack,
  );
}

function deathOf(who: string, exit: Exit, maxMemory: number | undefined, advice = ""): WorkerError {
  const { code, signal, error, outOfMemory } = exit;
  const limit = maxMemory === undefined ? "" : `maxMemory is ${maxMemory} MB`;
  const how = outOfMemory
    ? `ran out of memory${limit && `: ${limit}`}`
    : error !== undefined
    ? `died of an uncaught error: ${messageOf(error)}`
    : (signal ? `was killed by ${signal}` : `exited with code ${code}`) +
      // V8 aborts a process whose heap is full.
      (limit && code !== 0 && signal !== "SIGKILL" ? `, possibly out of memory: ${limit}` : "");
  return new WorkerError(`${who} ${how}${advice}`, {
    exitCode: code,
    signal,
    ...error !== undefined && { cause: error },
  });
}

export function diedInTeardown(exit: Exit): WorkerError {
  return deathOf("During teardown, a worker of a pool", exit, undefined);
}

export function cannotStart(spec: StageSpec, place: string, cause: unknown): WorkerError {
  const advice = !missingFlag(cause)
    ? ""
    : place === "thread"
    ? "\nThreads need --allow-read."
    : "\nSubprocesses need --allow-read, --allow-env and --allow-run." +
      (spec.isolation === "auto"
        ? " The stage uses them to enforce its timeout or maxMemory; " +
          '{ isolation: "thread" } enforces those only in part.'
        : "");
  return new WorkerError(
    `Cannot start a worker for stage ${show(spec.name)}: ${
      messageOf(cause)
    }${advice}${versionAdvice()}`,
    { cause },
  );
}

export function killedForAnother(
  spec: StageSpec,
  moved: boolean,
  cause: Error | undefined,
): WorkerError {
  const why = moved ? "its buffers were moved to that worker" : "it has already emitted values";
  return new WorkerError(
    `A worker of stage ${show(spec.name)} was killed because of another item, and this one ` +
      `cannot run again because ${why}`,
    { cause },
  );
}
