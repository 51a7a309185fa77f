/** Names a process so that another one can tell, perhaps much later, whether it is still running. */
import { builtin } from "./builtin.ts";
import { isGranted } from "./deno_permissions.ts";
import { host } from "./host.ts";

export interface ProcessIdentity {
  readonly pid: number;
  /** Where the pid has its meaning: on Linux, one boot and one container. Absent if unknown. */
  readonly scope?: string | undefined;
  /** On Linux, when it started, since pids are used again. */
  readonly started?: string | undefined;
}

function statusOf(pid: number): { ended: boolean; started: string | undefined } {
  const text = builtin("node:fs").readFileSync(`/proc/${pid}/stat`, "latin1");
  // The fields follow the program's name, which may itself hold spaces and brackets.
  const fields = text.slice(text.lastIndexOf(")") + 2).split(" ");
  return { ended: fields[0] === "Z" || fields[0] === "X", started: fields[19] };
}

export function thisProcess(): ProcessIdentity {
  const { pid, platform } = host();
  if (!isGranted({ name: "read" }) || !isGranted({ name: "run" })) return { pid };
  if (platform !== "linux") return { pid, scope: platform };
  try {
    const { readFileSync, readlinkSync } = builtin("node:fs");
    const boot = readFileSync("/proc/sys/kernel/random/boot_id", "latin1")
      .trim();
    const scope = `${boot} ${readlinkSync("/proc/self/ns/pid")}`;
    return { pid, scope, started: statusOf(pid).started };
  } catch {
    return { pid };
  }
}

export function stateOf(other: ProcessIdentity): "self" | "running" | "ended" | "unknown" {
  const own = thisProcess();
  if (own.scope === undefined || own.scope !== other.scope) return "unknown";
  if (own.pid === other.pid) return own.started === other.started ? "self" : "ended";
  try {
    host().kill(other.pid, 0);
  } catch (error) {
    if ((error as { code?: string }).code === "ESRCH") return "ended";
  }
  try {
    const { ended, started } = statusOf(other.pid);
    return ended || started !== other.started ? "ended" : "running";
  } catch {
    return "unknown";
  }
}
