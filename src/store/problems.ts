/** Words what can go wrong with a store. */
import { StoreError, toError } from "../errors.ts";

export const NO_STORE = "the file is not a millrace store. Name another file";
export const IN_USE =
  "another run is using it. Wait for that run, or give this one a store of its own";
export const READ_ONLY =
  "it is read-only. A run has to write to the file, and to make files in its folder";

/** By the message, since Deno's errors from SQLite have no result code. */
const REASONS: [RegExp, string][] = [
  [/is locked/, IN_USE],
  [/readonly|^(EACCES|EPERM|EROFS)\b/, READ_ONLY],
  [
    /I\/O error|^EFBIG\b/,
    "the disk refused a write, and may be full. What was committed is intact",
  ],
  [/malformed|^Cannot decode/, "the file is damaged. Delete it to start afresh"],
  [
    /disk is full|^(ENOSPC|EDQUOT)\b/,
    "the disk is full. What was committed is intact: make room and run again",
  ],
  [
    /unable to open|ENOTDIR/,
    "the file cannot be opened. Check that its folder exists and is writable",
  ],
  [/not a database/, NO_STORE],
];

export function problem(path: string, reason: string, cause?: unknown): StoreError {
  const options = cause === undefined ? undefined : { cause };
  return new StoreError(`Cannot use the store ${JSON.stringify(path)}: ${reason}`, options);
}

export function explain(path: string, thrown: unknown): StoreError {
  if (thrown instanceof StoreError) return thrown;
  const { message } = toError(thrown);
  return problem(path, REASONS.find(([sign]) => sign.test(message))?.[1] ?? message, thrown);
}
