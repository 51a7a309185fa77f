/** Copies a store as of one commit, without a lock, so that a run that uses it is not disturbed. */
import { chmodSync, constants, copyFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { afterRealTime, realTime } from "../runtime/host.ts";
import { filesOf, firstBytes, ifPresent, type StoreFiles } from "./files.ts";
import { problem } from "./problems.ts";

const PATIENCE_MS = 30_000;
const LOG_HEADER = 32;

/**
 * While the log keeps its header it only grows, and has every page that a checkpoint writes to the
 * main file. Without a log, the main file must not change at all.
 */
function generation({ main, log }: StoreFiles): string {
  const header = ifPresent(() => firstBytes(log, LOG_HEADER));
  if (header?.length === LOG_HEADER) return header.join();
  const { mtimeMs, size } = statSync(main);
  return `${mtimeMs} ${size}`;
}

function tryCopy(from: StoreFiles, to: StoreFiles): boolean {
  const before = generation(from);
  for (const part of ["main", "log"] as const) {
    rmSync(to[part], { force: true });
    ifPresent(() => {
      copyFileSync(from[part], to[part], constants.COPYFILE_FICLONE);
      chmodSync(to[part], 0o600);
    });
  }
  return generation(from) === before;
}

export async function copyStore(path: string, target: string): Promise<void> {
  const [from, to] = [filesOf(path), filesOf(target)];
  const began = realTime();
  let asked = false;
  try {
    while (!tryCopy(from, to)) {
      if (realTime() - began > PATIENCE_MS) {
        throw problem(path, "a run changes it faster than it can be copied. Try again later");
      }
      try {
        writeFileSync(from.hold, "");
        asked = true;
      } catch {
        // Without the right to write there, a copy can still fit between two checkpoints.
      }
      await new Promise<void>((resolve) => afterRealTime(50, resolve));
    }
  } finally {
    if (asked) rmSync(from.hold, { force: true });
  }
}
