import { warn } from "../runtime/host.ts";

const given = new Set<string>();

/** For a warning about the program's own code, which every run of it would repeat. */
export function warnOnce(message: string): void {
  if (!given.has(message)) warn(message, undefined);
  given.add(message);
}
