/** The `log` option. */
import type { Logger, Observable } from "../types/run.ts";
import { fieldOf, toError } from "../errors.ts";
import { writeError } from "../runtime/terminal.ts";
import { printable } from "./describe.ts";

/**
 * Logs what happens to a run, never its items. It leaves out `result`, which would cost time for
 * every item, and `listenerError`, whose listener would count as handling the error.
 */
export function logRun(run: Observable, log: true | Logger): void {
  const { id, name } = run.stats();
  const write = (level: keyof Logger, event: string, msg: string, fields: object = {}): unknown => {
    const entry = { msg, event, run: id, batch: name, ...fields };
    // pino adds a level and a time of its own, and would print both keys twice.
    if (log !== true && "levelVal" in log) return log[level](entry);
    const stamped = { level, time: new Date().toISOString(), ...entry };
    return log === true
      ? writeError(`${printable(JSON.stringify(stamped))}\n`)
      : log[level](stamped);
  };

  run.on("start", () => write("info", "start", "Run started"));
  run.on("workerStart", ({ stage, worker, pid }) => {
    return write("info", "workerStart", "Worker started", { stage, worker, ...pid && { pid } });
  });
  run.on("workerExit", ({ stage, worker, error }) => {
    if (!error) return write("info", "workerExit", "Worker ended", { stage, worker });
    return write("warn", "workerExit", "Worker died", { stage, worker, error: outline(error) });
  });
  run.on("retry", ({ stage, index, attempt, delay, error }) => {
    const fields = { stage, index, attempt, delay, error: outline(error) };
    return write("warn", "retry", "Attempt failed, retrying", fields);
  });
  run.on("breaker", ({ stage, state }) => {
    return write("warn", "breaker", `Breaker is ${state}`, { stage, state });
  });
  run.on("failure", ({ stage, index, attempts, error }) => {
    const fields = { stage, index, attempts, error: outline(error) };
    return write("error", "failure", "Item failed", fields);
  });
  run.on("stageEnd", ({ stage, stats: { received, emitted, failed, dropped, retries } }) => {
    const fields = { stage, received, emitted, failed, dropped, retries };
    return write("info", "stageEnd", "Stage ended", fields);
  });
  run.on("end", ({ stats, error }) => {
    const { state, elapsed, received, succeeded, failed, dropped, bottleneck, advice } = stats;
    const fields = { state, elapsed, received, succeeded, failed, dropped, bottleneck, advice };
    if (error === undefined) return write("info", "end", "Run ended", fields);
    return write("error", "end", "Run aborted", { ...fields, error: outline(toError(error)) });
  });
}

/** An error's other properties and its cause often hold the item, so they stay out. */
function outline(error: Error): object {
  const [name, message, code] = ["name", "message", "code"].map((field) => fieldOf(error, field));
  const hasCode = typeof code === "string" || typeof code === "number";
  return { name: String(name), message: String(message), ...hasCode && { code } };
}
