/**
 * Runs the calls of a plain chunk in one short loop, for as long as they return ordinary values.
 * A fresh worker compiles this far sooner than it does the way of a job.
 */
import { realTime } from "../runtime/host.ts";
import type { CallLoop } from "./call_loop.ts";
import type { Caller, Stage } from "./caller.ts";
import { isSpecial } from "../call/context.ts";
import type { Chunk } from "./job_queue.ts";
import { Op } from "../protocol/messages.ts";

/** Whether the stage asks nothing of a call but that it is made. */
export function maySprint({ concurrency, overMemory }: Stage): boolean {
  return concurrency === 1 && overMemory === undefined;
}

/** Goes on until `end` on the clock, and gives the time. No other call may be under way. */
export function sprint(
  loop: CallLoop,
  caller: Caller,
  chunk: Chunk,
  now: number,
  end: number,
): number {
  const { board, outbox } = loop;
  const { fn, stage: { filter } } = caller;
  const { values, first } = chunk;
  loop.slots.wipe();
  do {
    const { at } = chunk;
    board.mark(0, first + at, Infinity);
    if (loop.isRevoked(first + at)) break;
    chunk.at++;
    const value = values[at];
    const job = caller.contextual ? caller.prepare(chunk.jobAt(at)) : undefined;
    let output: unknown;
    let threw = false;
    let ordinary = false;
    try {
      output = fn(value, job?.context!);
      ordinary = job?.pushed === undefined && !isSpecial(output);
    } catch (error) {
      output = error;
      threw = true;
    }
    if (!ordinary) return caller.adopt(job ?? chunk.jobAt(at), now, output, threw);

    const began = now;
    outbox.work += (now = realTime()) - began;
    outbox.finished++;
    outbox.add(Op.value, first + at, filter ? Boolean(output) : output);
    if (typeof output === "object") {
      const copying = now;
      outbox.copy += (now = realTime()) - copying;
    }
  } while (chunk.at < values.length && now <= end && !outbox.heavy);
  board.mark(0, 0, Infinity);
  return now;
}
