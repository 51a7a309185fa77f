/**
 * The time that users ask for in options: timeouts, delays, windows and lifetimes. It follows a test
 * runner's fake timers. What the scheduler measures for itself comes from `realTime` in host.ts.
 */
import {
  afterRealTime,
  LONGEST_DELAY,
  programGlobals,
  realTime,
  timersAreReplaced,
  unfaked,
} from "./host.ts";

export interface Clock {
  /** Milliseconds from an arbitrary start. It never goes back. */
  now(): number;
  /** Calls `task` after `delay` milliseconds, unless the function that this returns is called first. */
  after(delay: number, task: () => void): () => void;
}

const realPerformanceNow = unfaked("performance").now;
const realDateNow = unfaked("Date").now;

/** The function that gave the last reading, what is added to its readings, and the last result. */
let source: unknown = realPerformanceNow;
let offset = 0;
let latest = 0;

function now(): number {
  const { performance, Date } = programGlobals();
  // The fake timers of node:test move `Date` and leave `performance` alone.
  const byDate = Date.now !== realDateNow && performance.now === realPerformanceNow &&
    timersAreReplaced();
  const current = byDate ? Date.now : performance.now;
  const reading = byDate ? Date.now() : performance.now();
  // Fake timers that come, go or are reset count from a start of their own.
  if (current !== source || reading + offset < latest) offset = latest - reading;
  source = current;
  return latest = Math.max(latest, reading + offset);
}

function after(delay: number, task: () => void): () => void {
  const wait = Math.min(Math.max(delay, 0), LONGEST_DELAY);
  const due = now() + wait;
  const { setTimeout, clearTimeout } = programGlobals();
  const timer = setTimeout(() => {
    // Where only the timers are fake, their firing is the one sign that time has passed.
    const behind = timersAreReplaced() ? due - now() : 0;
    if (behind > 0) [offset, latest] = [offset + behind, due];
    task();
  }, wait);
  return () => clearTimeout(timer);
}

/**
 * Work is going to go on after a real turn of the event loop. Fake timers with nothing to fire would
 * jump to their end before that, so they get a timer, until the function that this returns is called.
 */
export function holdFakeTime(): (() => void) | undefined {
  return timersAreReplaced() ? after(0, () => {}) : undefined;
}

export const systemClock: Clock = { now, after };

/** The clock of a worker's deadlines, which the pool compares with its own. */
export const realClock: Clock = { now: realTime, after: afterRealTime };
