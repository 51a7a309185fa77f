/** Ends the programs that a subprocess has started. */
import { builtin } from "./builtin.ts";
import { isGranted } from "./deno_permissions.ts";
import { process } from "./which.ts";

/**
 * The subprocess can be this one. Call it while that lives, since its children get another parent
 * when it dies. It has a process group of its own only if it is detached, because others must
 * stay with the terminal.
 */
export function killDescendants(pid: number, leadsGroup: boolean): void {
  if (!isGranted({ name: "run" })) return;
  if (process.platform === "win32") {
    builtin("node:child_process").spawnSync("taskkill", ["/pid", `${pid}`, "/t", "/f"], {
      stdio: "ignore",
      windowsHide: true,
    });
    return;
  }
  // A stopped process starts no more, so the search ends when it finds nothing new.
  const stopped = new Set<number>();
  for (let found = [pid]; found.length > 0;) {
    for (const id of found) {
      if (id === process.pid) continue;
      signal(id, "SIGSTOP");
      stopped.add(id);
    }
    found = childrenOf(found).filter((id) => !stopped.has(id));
  }
  for (const id of stopped) signal(id, "SIGKILL");
  if (leadsGroup) signal(-pid, "SIGKILL");
}

function signal(pid: number, name: NodeJS.Signals): void {
  try {
    process.kill(pid, name);
  } catch {
    // It has ended, or belongs to another user.
  }
}

function childrenOf(parents: number[]): number[] {
  try {
    // Deno opens /proc only to a program that has every permission.
    if (isGranted({ name: "ffi" }) && builtin("node:fs").existsSync("/proc/thread-self/children")) {
      return parents.flatMap(childrenInProc);
    }
  } catch {
    // It may not read /proc.
  }
  try {
    const { stdout } = builtin("node:child_process").spawnSync("ps", [
      "-A",
      "-o",
      "pid=",
      "-o",
      "ppid=",
    ], { encoding: "utf8" });
    return [...stdout.matchAll(/(\d+) +(\d+)/g)]
      .filter(([, , parent]) => parents.includes(Number(parent))).map(([, id]) => Number(id));
  } catch {
    return [];
  }
}

function childrenInProc(pid: number): number[] {
  const { readdirSync, readFileSync } = builtin("node:fs");
  const unlessEnded = (read: () => string[]) => {
    try {
      return read();
    } catch {
      return [];
    }
  };
  return unlessEnded(() => readdirSync(`/proc/${pid}/task`)).flatMap((task) =>
    unlessEnded(() => readFileSync(`/proc/${pid}/task/${task}/children`, "latin1").split(" "))
  ).map(Number).filter((id) => id > 0);
}
