/** What an output writes to: stdout, a file, or a file that has to wait for the end of the run. */
import { Buffer } from "node:buffer";
import {
  closeSync,
  constants,
  fstatSync,
  ftruncateSync,
  openSync,
  readSync,
  rmSync,
  writeSync,
} from "node:fs";
import process from "node:process";
import { statsOf } from "./input/bytes.ts";
import { cannot, codeOf, tell } from "./problems.ts";

/** What the end of a run means for a file's old content. */
export interface Ending {
  /** The run read all that it was to read. */
  complete: boolean;
  /** The file is this run's even if the run wrote nothing to it. */
  replace: boolean;
}

export interface Target {
  /** The bytes are overwritten once the write has ended. */
  write(bytes: Uint8Array): Promise<void> | void;
  close(ending: Ending): void;
}

/** After this many milliseconds, somebody who watches the output is told where the lines are. */
const LONG_WAIT = 5000;

export function stdout(): Target {
  if (statsOf(1)?.isFile()) return { write: (bytes) => writeAll(1, bytes), close() {} };
  // The write's callback gets the error too; without a listener it would end the process.
  process.stdout.on("error", () => {});
  return {
    write: (bytes) =>
      new Promise((resolve, reject) => {
        process.stdout.write(bytes, (error) => error ? reject(error) : resolve());
      }),
    close() {},
  };
}

/** A file keeps its content until the first write or, if `piped` input may come from it, the end. */
export function file(path: string, piped: boolean): Target {
  const { fd, existed } = open(path);
  const stats = fstatSync(fd);
  let begun = false;
  function begin(): void {
    // Truncating, even a new file, makes ext4 write it out when it is closed.
    if (!begun && existed && stats.isFile()) ftruncateSync(fd, 0);
    begun = true;
  }
  function write(bytes: Uint8Array): void {
    begin();
    writeAll(fd, bytes);
  }
  const atRisk = piped && stats.isFile() && stats.size > 0;
  let waiting: Waiting | undefined;
  return {
    write: atRisk ? (bytes) => (waiting ??= waitBeside(path, stats.mode)).add(bytes) : write,
    close({ complete, replace }) {
      if (complete) waiting?.moveTo(write);
      else if (waiting) {
        tell(`${path} is unchanged, because the input may have come from it. ${waiting.where}`);
      }
      if (replace && (complete || !atRisk)) begin();
      closeSync(fd);
      if (!begun && !existed && !complete) rmSync(path, { force: true });
    },
  };
}

function open(path: string): { fd: number; existed: boolean } {
  try {
    try {
      return { fd: openSync(path, "wx"), existed: false };
    } catch (error) {
      if (codeOf(error) !== "EEXIST") throw error;
      return { fd: openSync(path, constants.O_WRONLY | constants.O_CREAT, 0o666), existed: true };
    }
  } catch (error) {
    throw cannot(`write to ${path}`, error);
  }
}

function writeAll(fd: number, bytes: Uint8Array): void {
  for (let done = 0; done < bytes.length;) done += writeSync(fd, bytes, done, bytes.length - done);
}

/** Lines that wait for the end of the run. */
interface Waiting {
  where: string;
  add(bytes: Uint8Array): void;
  moveTo(write: (bytes: Uint8Array) => void): void;
}

/** They are copied, not renamed, so that the output keeps its links and its owner. */
function waitBeside(output: string, mode: number): Waiting {
  const path = `${output}.${process.pid}.partial`;
  let fd: number;
  try {
    fd = openSync(path, "wx+", mode & 0o777);
  } catch {
    return waitInMemory();
  }
  const notice = setTimeout(() => {
    tell(`The lines for ${output} go to ${path} until the piped input ends.`);
  }, LONG_WAIT);
  // It must not hide that nothing else is left to wait for.
  (notice as unknown as { unref?(): void }).unref?.();
  return {
    where: `The lines so far are in ${path}`,
    add: (bytes) => writeAll(fd, bytes),
    moveTo(write) {
      const buffer = Buffer.allocUnsafe(1024 * 1024);
      for (let at = 0, size; (size = readSync(fd, buffer, 0, buffer.length, at)) > 0; at += size) {
        write(buffer.subarray(0, size));
      }
      closeSync(fd);
      rmSync(path);
    },
  };
}

/** For an output whose folder may not be written to. */
function waitInMemory(): Waiting {
  const pieces: Uint8Array[] = [];
  return {
    where: "The lines so far are lost, because no file could be made beside it",
    add: (bytes) => void pieces.push(Buffer.from(bytes)),
    moveTo: (write) => pieces.forEach((bytes) => write(bytes)),
  };
}
