/**
 * A fast path: runs the calls of a message in one short loop, for as long as they return ordinary
 * values. A fresh worker compiles this loop far sooner than all that a `WorkerCall` goes through.
 */
import { classify, isPrimitive, VALUE } from "../call/classify.ts";
import type { CallId } from "../protocol/messages.ts";
import { coarseTime, realTime } from "../runtime/host.ts";
import type { Delivery } from "./inbox.ts";
import { type Callee, type CallHost, type LoadedStage, WorkerCall } from "./worker_call.ts";

/** Whether the stage asks nothing of a call but that it is made. */
export function allowsPlainCalls({ plainCalls, concurrency, overMemory }: LoadedStage): boolean {
  return plainCalls && concurrency === 1 && overMemory === undefined;
}

/** Goes on until `end` on the clock. No other call may be under way. */
export function runPlainCalls(
  host: CallHost & { mayStart(id: CallId): boolean },
  callee: Callee,
  delivery: Delivery,
  end: number,
): void {
  const { status, outbox, stage: { filter } } = host;
  const { fn, takesContext, valueOp } = callee;
  const callFor = (id: CallId) => new WorkerCall(host, callee, id, delivery.fieldsOf(id), false);
  let now = realTime();
  let millisecond = coarseTime();
  host.slots.clearStale();
  let id = delivery.nextId;
  const after = id + delivery.size;
  // Whichever of these calls is running has the only mark, so one trace serves them all.
  const traced = host.slots.overlaps;
  if (traced) status.block(id);
  do {
    status.mark(0, id, Infinity);
    if (!host.mayStart(id)) break;
    const call = takesContext ? callFor(id) : undefined;
    let output: unknown;
    let threw = false;
    let ordinary = false;
    try {
      output = fn(delivery.shift(), call?.context!);
      ordinary = call?.pushed === undefined &&
        (isPrimitive(output) || classify(output, filter) === VALUE);
    } catch (thrown) {
      output = thrown;
      threw = true;
    }
    if (!ordinary) {
      if (traced) status.block(0);
      return (call ?? callFor(id)).adopt(now, output, threw);
    }

    call?.markOver();
    const began = now;
    const isCopied = typeof output === "object";
    // The exact clock costs twice as much on Deno, so the calls of one millisecond share a reading (bench: scale).
    if (isCopied || id + 1 === after || millisecond !== (millisecond = coarseTime())) {
      now = realTime();
    }
    outbox.addValue(valueOp, id, filter ? Boolean(output) : output, now - began);
    if (isCopied) {
      const copying = now;
      outbox.countCopying((now = realTime()) - copying);
    }
  } while (++id < after && now <= end && !outbox.full);
  status.mark(0, 0, Infinity);
  if (traced) status.block(0);
  host.tick();
}
