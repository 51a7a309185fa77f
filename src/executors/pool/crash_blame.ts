/** Decides which of the calls of a worker that died by itself are to blame. */
import type { Call } from "../executor.ts";

/**
 * A worker can die with no call running, say while it unpacks an item. A call that was there for two
 * such deaths gets a worker to itself, and it fails once it has brought down two of those as well.
 */
const ISOLATE_AT = 2;
const FAIL_AT = 4;

const unexplainedCrashes = new WeakMap<Call, number>();

/** `explained` tells that some call was running when the worker died. */
export function blame(
  call: Call,
  running: boolean,
  explained: boolean,
): "fail" | "isolate" | "repeat" {
  const crashes = explained ? 0 : (unexplainedCrashes.get(call) ?? 0) + 1;
  if (running || crashes >= FAIL_AT) {
    unexplainedCrashes.delete(call);
    return "fail";
  }
  if (crashes > 0) unexplainedCrashes.set(call, crashes);
  return crashes >= ISOLATE_AT ? "isolate" : "repeat";
}

const excused = new WeakSet<object>();

/** A call, or the start of a stage in one slot, outlives one death that may be another run's doing. */
export function isExcused(suspect: object): boolean {
  return !excused.has(suspect) && Boolean(excused.add(suspect));
}
