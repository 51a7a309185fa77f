/** The files that make up a store. */
import { closeSync, openSync, readSync, realpathSync, statSync } from "node:fs";
import { resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { fieldOf } from "../errors.ts";

export interface StoreFiles {
  readonly main: string;
  /** SQLite's write-ahead log, which holds the latest commits. */
  readonly log: string;
  /** Names the process whose run uses the store. */
  readonly lock: string;
  /** Asks that run to make no checkpoint, because the store is being copied. */
  readonly hold: string;
}

export function pathOf(store: string | URL): string {
  return typeof store === "string" ? resolve(store) : fileURLToPath(store.href);
}

/** Like SQLite, this follows symbolic links, so that every name of a store leads to one lock. */
export function filesOf(path: string): StoreFiles {
  const main = inodeOf(path) === undefined ? path : realpathSync(path);
  return { main, log: `${main}-wal`, lock: `${main}-lock`, hold: `${main}-hold` };
}

export function inodeOf(path: string): number | undefined {
  return statSync(path, { throwIfNoEntry: false })?.ino;
}

/** Gives nothing if `action` finds its file missing. */
export function ifPresent<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (fieldOf(error, "code") === "ENOENT") return undefined;
    throw error;
  }
}

export function firstBytes(path: string, count: number): Uint8Array {
  const file = openSync(path, "r");
  try {
    const bytes = new Uint8Array(count);
    return bytes.subarray(0, readSync(file, bytes, 0, count, 0));
  } finally {
    closeSync(file);
  }
}

export function isReadOnly(path: string): boolean {
  try {
    closeSync(openSync(path, "r+"));
    return false;
  } catch (error) {
    return ["EACCES", "EPERM", "EROFS"].includes(fieldOf(error, "code") as string);
  }
}
