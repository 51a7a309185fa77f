/** Starts a subprocess of this runtime, with a pipe in each direction. */
import { spawn } from "node:child_process";
import { closeSync, openSync, readSync, unlinkSync, writeSync } from "node:fs";
import type { Socket } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import type { Duplex } from "node:stream";
import { commandLine } from "./command_line.ts";
import { isGranted } from "./deno_permissions.ts";
import {
  type Environment,
  type Exit,
  FD,
  type Handle,
  type Listener,
  MEMORY_SIGNAL,
} from "./handle.ts";

interface SubprocessOptions {
  /** Passed to the entry as its only argument. */
  argument: string;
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
  { argument, maxMemory, detached, file, env }: SubprocessOptions,
  listener: Listener<Uint8Array>,
): Subprocess {
  const child = spawn(process.execPath, [...commandLine(entry, maxMemory), argument], {
    stdio: ["ignore", "inherit", "inherit", "pipe", "pipe", ...file ? [file.fd] : []],
    detached,
    windowsHide: true,
    ...env && { env: { ...process.env, ...env } },
  });
  const input = child.stdio?.[FD.input] as Duplex | undefined;
  const output = child.stdio?.[FD.output] as Duplex | undefined;
  let exit: Exit | undefined;
  let drained = false;
  let ended = false;
  let timer: ReturnType<typeof setTimeout> | undefined;

  const end = () => {
    if (ended || !exit) return;
    ended = true;
    clearTimeout(timer);
    input?.destroy();
    output?.destroy();
    listener.exit(exit);
  };
  // A broken pipe says nothing that the exit will not.
  input?.on("error", () => {});
  output?.on("error", () => {});
  output?.on("data", (bytes) => ended || listener.message(bytes));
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
      for (const part of [child, input, output] as Partial<Pick<Socket, "ref" | "unref">>[]) {
        part?.[keep ? "ref" : "unref"]?.();
      }
    },
    kill() {
      // Node takes a child that never started for process 0, which is this program's whole group.
      if (!exit && child.pid !== undefined) child.kill("SIGKILL");
    },
  };
}

/** A file without a name, which a subprocess inherits and which outlives it. */
export class SharedFile {
  readonly fd: number;

  private constructor(fd: number) {
    this.fd = fd;
  }

  /** Gives nothing where this program may not write, or cannot. */
  static open(): SharedFile | undefined {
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
