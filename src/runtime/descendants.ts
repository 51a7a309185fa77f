/** Ends the programs that a subprocess has started. */
import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import process from "node:process";
import { isGranted } from "./deno_permissions.ts";

/**
 * Call it while the subprocess lives, since its children get another parent when it dies. It has a
 * process group of its own only if it is detached, because others must stay with the terminal.
 */
export function killDescendants(pid: number, leadsGroup: boolean): void {
  if (!isGranted({ name: "run" })) return;
  if (process.platform === "win32") {
    spawnSync("taskkill", ["/pid", `${pid}`, "/t", "/f"], { stdio: "ignore", windowsHide: true });
    return;
  }
  // A stopped process starts no more, so the search ends when it finds nothing new.
  const stopped = new Set<number>();
  for (let found = [pid]; found.length > 0;) {
    for (const id of found) {
      signal(id, "SIGSTOP");
      stopped.add(id);
    }
    found = processes().filter(([id, parent]) => stopped.has(parent!) && !stopped.has(id!))
      .map(([id]) => id!);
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

/** The id of every process, with its parent's. */
function processes(): number[][] {
  try {
    // Deno opens /proc only to a program that has every permission.
    if (process.platform === "linux" && isGranted({ name: "ffi" })) {
      return readdirSync("/proc").filter((name) => /^\d+$/.test(name))
        .map((id) => [Number(id), parentOf(id)]);
    }
  } catch {
    // It may not read /proc.
  }
  try {
    const { stdout } = spawnSync("ps", ["-A", "-o", "pid=", "-o", "ppid="], { encoding: "utf8" });
    return stdout.trim().split("\n").map((line) => line.trim().split(/\s+/).map(Number));
  } catch {
    return [];
  }
}

function parentOf(id: string): number {
  try {
    return Number(/.*\) \S (\d+)/s.exec(readFileSync(`/proc/${id}/stat`, "latin1"))![1]);
  } catch {
    return NaN;
  }
}
