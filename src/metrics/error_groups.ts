/** Failures counted by stage and kind. */
import { fieldOf, messageOf } from "../errors.ts";
import type { FailureGroup, FailureKind } from "../types/stats.ts";

/** Tried in order on the name and code of an error and its causes, then on their messages. */
const KINDS: [FailureKind, RegExp, RegExp?][] = [
  ["timeout", /timeout|ETIMEDOUT|TimedOut/i, /timed? ?out/i],
  [
    "resource",
    /\b(ENOMEM|ENOSPC|EMFILE|ENFILE|EDQUOT|ENOBUFS)\b|OUT_OF_MEMORY|QuotaExceeded/,
    /out of memory|maxMemory|allocation failed/i,
  ],
  ["crash", /ERR_MILLRACE_WORKER/],
  [
    "network",
    /\b(ECONN\w+|ENOTFOUND|EAI_AGAIN|E(HOST|NET)(UNREACH|DOWN)|EPIPE|UND_ERR_\w+)\b|Connection|Network|CIRCUIT_OPEN/,
    /fetch failed|error sending request|socket hang up|\bECONN|connection (refused|reset|closed)|\bHTTP [45]\d\d\b/i,
  ],
  [
    "validation",
    /Valid|\b(Type|Range|Syntax|URI|Zod|Assertion|Clone)Error\b|ERR_INVALID/,
    /\b(invalid|malformed|validation)\b/i,
  ],
];

function kindOf(error: Error): FailureKind {
  let labels = "";
  let messages = "";
  let link: unknown = error;
  for (let depth = 0; depth < 4 && Object(link) === link; depth++) {
    const [name, code, message, cause] = ["name", "code", "message", "cause"].map((field) =>
      fieldOf(link, field)
    );
    for (const label of [name, code]) if (typeof label === "string") labels += ` ${label}`;
    if (typeof message === "string") messages += ` ${message.slice(0, 200)}`;
    link = cause;
  }
  const found = KINDS.find(([, label, message]) => label.test(labels) || message?.test(messages));
  return found?.[0] ?? "other";
}

export class ErrorGroups {
  private readonly groups = new Map<string, FailureGroup>();

  add(stage: string, index: number, error: Error): void {
    const kind = kindOf(error);
    const group = this.groups.get(kind + stage);
    if (group) return void group.count++;
    const name = fieldOf(error, "name");
    const sample = {
      index,
      name: typeof name === "string" ? name : "Error",
      message: messageOf(error).slice(0, 500),
    };
    this.groups.set(kind + stage, { stage, kind, count: 1, sample });
  }

  list(): FailureGroup[] {
    return [...this.groups.values()].map((group) => ({ ...group, sample: { ...group.sample } }))
      .sort((a, b) => b.count - a.count);
  }
}
