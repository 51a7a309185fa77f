/** Ctrl-C and SIGTERM: the first asks for a graceful end, the second for one now. */
import process from "node:process";
import { exit } from "../runtime/exit.ts";
import { stopSignals } from "../runtime/host.ts";
import { watchSignals } from "../runtime/signal_watcher.ts";
import { terminalSize } from "../runtime/terminal.ts";
import { EXIT } from "./problems.ts";

const SIGNALS = stopSignals();

/** How long the clean-up after a second signal or a crash may take. */
export const GRACE = 3000;
/** Under npx one Ctrl-C arrives twice: from the terminal, and passed on by npm. */
const TOGETHER = 250;
/** A thread that has not heard a signal after this long is taken to be blocked. */
const BLOCKED = 1000;
/** Lets the whole terminal scroll again, of which `--progress` may hold the last rows. */
const RELEASE_TERMINAL = "\x1b7\x1b[r\x1b8\x1b[J";

/** `mayBlock` says that the user's code runs on this thread, and may keep it from hearing signals. */
export function onInterrupts(
  finish: () => void,
  abort: () => void,
  { mayBlock = false } = {},
): void {
  let first: number | undefined;
  let aborted = false;
  function interrupted(): void {
    if (first === undefined) {
      first = performance.now();
      return finish();
    }
    if (performance.now() - first < TOGETHER) return;
    if (aborted) exit(EXIT.interrupted);
    aborted = true;
    answer?.();
    setTimeout(() => exit(EXIT.interrupted), GRACE);
    abort();
  }
  for (const signal of SIGNALS) process.on(signal, interrupted);
  const answer = !mayBlock ? undefined : watchSignals({
    together: TOGETHER,
    toAnswer: BLOCKED,
    toExit: GRACE + BLOCKED,
    message: `${terminalSize() ? RELEASE_TERMINAL : ""}millrace: Interrupted while a synchronous ` +
      "call was blocking the run. The last values may not be written.\n",
  });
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
