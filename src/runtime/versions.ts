/** The oldest version of each runtime that workers run on, and what differs in older ones. */
import { bun, deno, process } from "./which.ts";

const [NAME, OLDEST] = deno ? ["Deno", "2.5.7"] : bun ? ["Bun", "1.3.14"] : ["Node", "20.16.0"];

const current = (): string => process.versions[NAME.toLowerCase()]!;

export function isOlderThan(version: string, found: string = current()): boolean {
  const parts = found.split(".").map((part) => parseInt(part));
  const differences = version.split(".").map((part, at) => parts[at]! - Number(part));
  return (differences.find((difference) => difference !== 0) ?? 0) < 0;
}

/** A line to end an error with. It is empty on a runtime that is new enough. */
export function versionAdvice(found: string = current()): string {
  return isOlderThan(OLDEST, found)
    ? `\nThis is ${NAME} ${found}, and millrace needs ${NAME} ${OLDEST} or later.`
    : "";
}

/** Whether a subprocess can use inherited descriptors beyond the three standard ones. */
export function hasExtraDescriptors(): boolean {
  if (!deno && !bun) return true;
  return process.platform !== "win32" && !(deno && isOlderThan("2.9.6"));
}

/** Whether the runtime tells when a thread has ended by itself. */
export function reportsThreadExit(): boolean {
  return !(deno && isOlderThan("2.8.3"));
}

/**
 * Whether a thread may be terminated while it evaluates a module. Node aborts the whole process if
 * that module has waited for the top-level `await` of another.
 */
export function terminatesLoadingThreads(): boolean {
  return Boolean(deno || bun);
}
