/** Starts a subprocess of this runtime, with a pipe in each direction. */
import { spawn } from "node:child_process";
import { closeSync, existsSync, openSync, readSync, unlinkSync, writeSync } from "node:fs";
import type { Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import type { Duplex } from "node:stream";
import { commandLine } from "./command_line.ts";
import { isGranted } from "./deno_permissions.ts";
import { killDescendants } from "./descendants.ts";
import {
  type Environment,
  type Exit,
  FD,
  type Handle,
  type Listener,
  MEMORY_SIGNAL,
  type Startup,
  STARTUP_VARIABLE,
} from "./handle.ts";
import { defer } from "./host.ts";
import { denoMainModule } from "./main_module.ts";
import { requireNodeFlags } from "./node_permissions.ts";
import { newMarker, recordReader } from "./shared_stderr.ts";
import { startFolder } from "./start_folder.ts";
import { hasExtraDescriptors } from "./versions.ts";
import { deno } from "./which.ts";

interface SubprocessOptions {
  /** Passed to the entry as JSON. */
  settings: object;
  maxMemory: number | undefined;
  /** Puts it out of reach of the terminal's Ctrl-C. */
  detached: boolean;
  file: SharedFile | undefined;
  env: Environment;
}

interface Subprocess extends Handle {
  write(parts: Uint8Array[]): void;
}

export function startSubprocess(
  entry: URL,
  { settings, maxMemory, detached, file, env }: SubprocessOptions,
  listener: Listener<Uint8Array>,
): Subprocess {
  requireNodeFlags("process");
  const marker = hasExtraDescriptors() ? undefined : newMarker();
  // It starts where the program did, so that relative flags mean the same, and then follows it.
  const folder = folderAfterChdir();
  const startup: Startup<object> = { settings, folder, main: denoMainModule(), marker };
  // On Windows a detached process has no console. It ignores Ctrl-C by itself.
  const leadsGroup = detached && process.platform !== "win32";
  const child = spawn(process.execPath, commandLine(entry, maxMemory), {
    stdio: marker
      ? ["pipe", "inherit", "pipe"]
      : ["ignore", "inherit", "inherit", "pipe", "pipe", ...file ? [file.fd] : []],
    detached: leadsGroup,
    windowsHide: true,
    cwd: folder && startFolder,
    env: { ...process.env, ...env, [STARTUP_VARIABLE]: JSON.stringify(startup) },
  });
  const input = (marker ? child.stdin : child.stdio?.[FD.input]) as Duplex | undefined;
  const output = (marker ? child.stderr : child.stdio?.[FD.output]) as Duplex | undefined;
  let exit: Exit | undefined;
  let drained = false;
  let ended = false;
  let timer: ReturnType<typeof setTimeout> | undefined;

  const end = () => {
    if (ended || !exit) return;
    ended = true;
    clearTimeout(timer);
    const finish = (): void => {
      input?.destroy();
      output?.destroy();
      listener.exit(exit!);
    };
    // Deno never frees a pipe, or what its listeners hold, if it is destroyed in one of these events.
    if (deno) defer(finish);
    else finish();
  };
  // A broken pipe says nothing that the exit will not.
  input?.on("error", () => {});
  output?.on("error", () => {});
  const message = (bytes: Uint8Array) => ended || listener.message(bytes);
  const printed = (bytes: Uint8Array) => process.stderr.write(bytes);
  output?.on("data", marker ? recordReader(marker, { message, printed }) : message);
  for (const event of ["end", "close"]) {
    output?.on(event, () => {
      drained = true;
      end();
    });
  }
  child.on("error", (error) => {
    if (child.pid !== undefined) return;
    exit = { code: null, signal: null, error, neverStarted: true };
    end();
  });
  child.on("exit", (code, signal) => {
    exit = { code, signal, outOfMemory: maxMemory !== undefined && signal === MEMORY_SIGNAL };
    if (drained) end();
    // A process that the worker started may hold the pipe open for good.
    else timer = setTimeout(() => setImmediate(end), 500);
  });

  return {
    pid: child.pid,
    write(parts) {
      if (!exit) { for (const part of parts) input?.write(part); }
    },
    keepAlive(keep) {
      for (const part of [child, input, output] as Partial<Socket>[]) {
        // A closed socket would add a listener for its next connection each time.
        if (!part?.destroyed) part?.[keep ? "ref" : "unref"]?.();
      }
    },
    kill() {
      // Node takes a child that never started for process 0, which is this program's whole group.
      if (exit || child.pid === undefined) return;
      killDescendants(child.pid, leadsGroup);
      child.kill("SIGKILL");
    },
  };
}

/** The working folder, if the program has left the one that it started in and both still exist. */
function folderAfterChdir(): string | undefined {
  try {
    const folder = process.cwd();
    return startFolder && folder !== startFolder && existsSync(startFolder) ? folder : undefined;
  } catch {
    return undefined;
  }
}

/** A file without a name, which a subprocess inherits and which outlives it. */
export class SharedFile {
  readonly fd: number;

  private constructor(fd: number) {
    this.fd = fd;
  }

  /** Gives nothing where this program may not write, or cannot, or cannot pass a file on. */
  static open(): SharedFile | undefined {
    if (!hasExtraDescriptors()) return;
    let fd: number | undefined;
    try {
      const path = join(tmpdir(), `millrace-${process.pid}-${Math.random().toString(36).slice(2)}`);
      if (!isGranted({ name: "write", path }) || !isGranted({ name: "read", path })) return;
      fd = openSync(path, "wx+", 0o600);
      unlinkSync(path);
      // Finds a full disk now, and not in the middle of an item.
      writeSync(fd, new Uint8Array(4096));
      return new SharedFile(fd);
    } catch {
      if (fd !== undefined) closeSync(fd);
    }
  }

  read(into: Uint8Array, position: number): void {
    readSync(this.fd, into, 0, into.length, position);
  }

  write(bytes: Uint8Array, position: number): void {
    writeSync(this.fd, bytes, 0, bytes.length, position);
  }

  close(): void {
    closeSync(this.fd);
  }
}
