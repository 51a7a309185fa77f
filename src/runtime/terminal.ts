/** Standard error as a terminal, without asking Deno for a permission. */
import process from "node:process";
import { deno } from "./which.ts";

function variable(name: string): string | undefined {
  const allowed = !deno ||
    deno.permissions.querySync({ name: "env", variable: name }).state === "granted";
  return allowed ? process.env[name] : undefined;
}

const ignore = () => {};

export function writeError(text: string): void {
  try {
    process.stderr.write(text, (error) => {
      // A reader that went away, as `head` does, is no reason to end the program.
      if (error && process.stderr.listenerCount("error") === 0) {
        process.stderr.once("error", ignore);
      }
    });
  } catch {
    // The same, on a runtime that throws instead.
  }
}

/** The size of the terminal, or undefined where stderr cannot be drawn on. */
export function terminalSize(): { columns: number; rows: number } | undefined {
  if (!process.stderr.isTTY || variable("TERM") === "dumb") return undefined;
  return { columns: process.stderr.columns || 80, rows: process.stderr.rows || 24 };
}

export function wantsColour(): boolean {
  return terminalSize() !== undefined && !(deno ? deno.noColor : process.env.NO_COLOR);
}

const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP", "SIGTSTP"] as const;

/**
 * Calls `restore` once, before the program exits, crashes, or is ended or suspended by a signal,
 * which then has the effect it would have had. Returns the function that cancels this.
 */
export function beforeLeaving(restore: () => void): () => void {
  const removers: (() => void)[] = [];
  const cancel = () => removers.splice(0).forEach((remove) => remove());
  const leave = () => {
    cancel();
    restore();
  };
  const listen = (event: string, listener: () => void) => {
    process.prependListener(event as "exit", listener);
    removers.push(() => process.off(event, listener));
  };
  listen("exit", leave);
  for (const signal of process.platform === "win32" ? SIGNALS.slice(0, 1) : SIGNALS) {
    listen(signal, () => {
      leave();
      if (process.listenerCount(signal) > 0) return;
      try {
        process.kill(process.pid, signal === "SIGTSTP" ? "SIGSTOP" : signal);
      } catch {
        if (signal !== "SIGTSTP") process.exit({ SIGHUP: 129, SIGINT: 130, SIGTERM: 143 }[signal]);
      }
    });
  }
  // Deno emits no "exit" after an uncaught error.
  for (const event of deno ? ["error", "unhandledrejection"] : []) {
    const target = globalThis as unknown as EventTarget;
    target.addEventListener(event, leave);
    removers.push(() => target.removeEventListener(event, leave));
  }
  return cancel;
}

/** Calls `tick` at intervals without keeping the program alive. Returns the function that stops it. */
export function every(milliseconds: number, tick: () => void): () => void {
  const timer = setInterval(tick, milliseconds) as unknown as { unref?(): void };
  timer.unref?.();
  return () => clearInterval(timer as never);
}
