/** Ctrl-C and SIGTERM: the first asks for a graceful end, the second for one now. */
import process from "node:process";
import { stopSignals } from "../runtime/host.ts";
import { EXIT } from "./problems.ts";

const SIGNALS = stopSignals();

/** How long the clean-up after a second signal may take. */
const GRACE = 3000;

export function onInterrupts(finish: () => void, abort: () => void): void {
  let first: number | undefined;
  let aborted = false;
  function interrupted(): void {
    if (first === undefined) {
      first = performance.now();
      return finish();
    }
    // Under npx one Ctrl-C arrives twice: from the terminal, and passed on by npm.
    if (performance.now() - first < 250) return;
    if (aborted) process.exit(EXIT.interrupted);
    aborted = true;
    setTimeout(() => process.exit(EXIT.interrupted), GRACE);
    abort();
  }
  for (const signal of SIGNALS) process.on(signal, interrupted);
}

/** Calls `start`, and removes the listeners for these signals that it has added. */
export function withoutItsListeners<T>(start: () => T): T {
  const before = new Set(SIGNALS.flatMap((signal) => process.listeners(signal)));
  const started = start();
  for (const signal of SIGNALS) {
    for (const listener of process.listeners(signal)) {
      if (!before.has(listener)) process.off(signal, listener);
    }
  }
  return started;
}
