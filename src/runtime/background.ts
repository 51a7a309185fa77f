/** Work that must not keep the program alive. */
import { host, LONGEST_DELAY } from "./host.ts";

/** As `afterRealTime`, but the program may end first. */
export function inBackground(delay: number, task: () => void): () => void {
  const { setTimeout, clearTimeout } = host().getBuiltinModule("node:timers");
  const timer = setTimeout(task, Math.min(delay, LONGEST_DELAY)).unref();
  return () => clearTimeout(timer);
}

const lastTasks = new Set<() => void>();
const runLastTasks = (): void => lastTasks.forEach((task) => task());

/** Calls `task` whenever the program has nothing left to do, until the function that this gives is called. */
export function beforeExit(task: () => void): () => void {
  if (lastTasks.size === 0) host().on("beforeExit", runLastTasks);
  lastTasks.add(task);
  return () => {
    if (lastTasks.delete(task) && lastTasks.size === 0) host().off("beforeExit", runLastTasks);
  };
}
