/** How the command line speaks on stderr, and the errors that it words itself. */
import { fieldOf, toError } from "../errors.ts";
import { printable as spelledOut } from "../observe/describe.ts";

/** A mistake in the arguments or in an input. Its message is complete, so no stack is shown. */
export class UsageError extends Error {
  override name = "UsageError";
}

/** A place in an input, in the form that editors and terminals turn into a link. */
export function at(file: string, line: number): string {
  return `${file}:${line}`;
}

/** Text from data with its control characters spelled out, so that a terminal only shows it. */
export function printable(text: string): string {
  return spelledOut(
    text.replace(
      /\p{Cc}/gu,
      (char) => char === "\n" ? "\\n" : `\\x${char.charCodeAt(0).toString(16).padStart(2, "0")}`,
    ),
  );
}

export function tell(message: string): void {
  console.error("%s", `millrace: ${message.split("\n").map(printable).join("\n")}`);
}

export function codeOf(error: unknown): string | undefined {
  const code = fieldOf(error, "code");
  return typeof code === "string" ? code : undefined;
}

const SYSTEM_CAUSES: Record<string, string> = {
  EACCES: "permission denied",
  EISDIR: "it is a folder",
  ENOENT: "no such file or folder",
  ENOSPC: "the disk is full",
  ENOTDIR: "a part of the path is not a folder",
  EPERM: "permission denied",
  EROFS: "the file system is read-only",
};

/** Words a file system error alike on every runtime. */
export function cannot(action: string, error: unknown): UsageError {
  const cause = SYSTEM_CAUSES[codeOf(error) ?? ""] ?? toError(error).message;
  return new UsageError(`Cannot ${action}: ${cause}`, { cause: error });
}

/** The message of an error that explains itself, and the stack of any other. */
export function explain(thrown: unknown): string {
  const error = toError(thrown);
  // By code, because FILE may import another copy of the library than this one.
  if (error instanceof UsageError || codeOf(error)?.startsWith("ERR_MILLRACE")) {
    return error.message;
  }
  const headline = `${error.name}: ${error.message}`;
  return error.stack?.includes(error.message) ? error.stack : headline;
}

export function count(amount: number, noun: string): string {
  return `${amount} ${noun}${amount === 1 ? "" : "s"}`;
}

/** Hides the password of every URL in a message. */
export function withoutPasswords(message: string): string {
  return message.replace(/(\b[a-z][\w+.-]*:\/\/[^\s:/]*):\S*@/gi, "$1:***@");
}

export const EXIT = { ok: 0, failures: 1, usage: 2, interrupted: 130 } as const;
