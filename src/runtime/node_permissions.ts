/** What `node --permission` allows this program. */
import type { Isolation } from "./isolation.ts";
import { bun, deno, process } from "./which.ts";

/** Throws an error that names every flag that such a worker needs and the program lacks. */
export function requireNodeFlags(place: Isolation): void {
  if (deno || bun || !process.permission) return;
  const missing = [
    ...place === "process" && !process.permission.has("child") ? ["--allow-child-process"] : [],
    // A subprocess has a thread for its watchdog.
    ...process.permission.has("worker") ? [] : ["--allow-worker"],
  ];
  if (missing.length === 0) return;
  const message = `under --permission, Node also needs ${missing.join(" and ")}`;
  throw Object.assign(new Error(message), { code: "ERR_ACCESS_DENIED" });
}
