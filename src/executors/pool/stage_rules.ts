/** What a stage's options mean for its pool. */
import { sizeOf } from "../../codec/size.ts";
import { attemptsOf } from "../../plan/options.ts";
import type { StageSpec } from "../../plan/plan.ts";
import { chooseIsolation, type Isolation } from "../../runtime/isolation.ts";
import { isMap, isSet, isSharedArrayBuffer } from "../../util/realm.ts";
import type { ExecutorHost } from "../executor.ts";

/** The status buffer has 16 bytes for each slot and is copied at each inspection: at most 1 MB. */
const MAX_SLOTS = 65_536;

/**
 * The shares of `maxMemory` above which an item may not wait in a worker, or be there beside other calls,
 * since those could be blamed for it. It counts twice as it arrives.
 */
export const MAX_SHARE = { waiting: 1 / 16, besideOthers: 1 / 2 } as const;

/** The share of `maxMemory` that the item takes, or 0 with no limit. */
export function memoryShare({ maxMemory }: StageSpec, item: unknown): number {
  return maxMemory === undefined ? 0 : sizeOf(item) / (maxMemory * 2 ** 20);
}

export function slotsPerWorker(spec: StageSpec): number {
  return Math.min(spec.concurrency, MAX_SLOTS);
}

export function hasTimeout({ timeout = Infinity, timeoutOf }: StageSpec): boolean {
  return timeout !== Infinity || timeoutOf !== undefined;
}

/** These policies decide when a call may start, so it cannot wait in a worker afterwards. */
export function maySendAhead({ rateLimit, breaker, adaptive }: StageSpec): boolean {
  return !rateLimit && !breaker && !adaptive;
}

/** Whether a call may wait in the pool for `queueMemory`. With a cache, another run may be waiting for it. */
export function mayWaitForRoom(spec: StageSpec): boolean {
  return maySendAhead(spec) && !spec.cache;
}

export function takesRanges(spec: StageSpec): boolean {
  const { concurrency, key, recycle = Infinity, maxMemory } = spec;
  return concurrency === 1 && !key && recycle === Infinity && maxMemory === undefined &&
    !hasTimeout(spec);
}

/** Whether a call that fails in a worker is a failure of the run. */
export function failuresAreFinal({ retry, fallback }: StageSpec): boolean {
  return attemptsOf(retry) === 1 && !fallback;
}

/** Whether buffers that `transfer` marked are moved. An item that may be needed again is copied. */
export function mayMoveItems(spec: StageSpec, host: ExecutorHost): boolean {
  const mayRunAgain = spec.concurrency > 1 && mayBeKilled(spec, host);
  return failuresAreFinal(spec) && !(mayRunAgain || spec.cache || spec.filter || host.sharesItems);
}

/** In a thread, moved items may wait behind each other if nobody kills it, since it returns them. */
export function mayQueueMovedItems(spec: StageSpec, host: ExecutorHost): boolean {
  return spec.concurrency === 1 && !spec.key && !mayBeKilled(spec, host);
}

function mayBeKilled(spec: StageSpec, host: ExecutorHost): boolean {
  return hasTimeout(spec) || host.itemTimeouts || spec.maxMemory !== undefined;
}

export function isolationFor(spec: StageSpec, timeout: boolean): Isolation {
  if (spec.isolation !== "auto") return spec.isolation;
  const needs = { timeout, maxMemory: spec.maxMemory !== undefined, sharedMemory: false };
  if (chooseIsolation(needs) === "thread") return "thread";
  return chooseIsolation({ ...needs, sharedMemory: holdsSharedMemory(spec.capture) });
}

/** The kind of worker that a stage in a pool cannot do without, if there is one. */
export function isolationNeeded(spec: StageSpec): Isolation | undefined {
  const place = isolationFor(spec, hasTimeout(spec));
  const needed = place === "process" || spec.isolation !== "auto" ||
    holdsSharedMemory(spec.capture);
  return needed ? place : undefined;
}

function holdsSharedMemory(root: unknown): boolean {
  const seen = new Set([root]);
  for (const value of seen) {
    if (typeof value !== "object" || value === null) continue;
    if (isSharedArrayBuffer(value)) return true;
    if (ArrayBuffer.isView(value)) seen.add(value.buffer);
    else {
      const inside = isMap(value) || isSet(value)
        ? value.values()
        : Object.values(Object.getOwnPropertyDescriptors(value)).map(({ value }) => value);
      for (const part of inside) if (typeof part === "object") seen.add(part);
    }
  }
  return false;
}
