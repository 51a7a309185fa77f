/** The bytes of an input: a file or stdin, unpacked if it is compressed with gzip. */
import { Buffer } from "node:buffer";
import {
  closeSync,
  createReadStream,
  fstatSync,
  openSync,
  readSync,
  type Stats,
  statSync,
} from "node:fs";
import process from "node:process";
import { defer } from "../../runtime/host.ts";
import { cannot, codeOf } from "../problems.ts";

/** The INPUT that stands for standard input. */
export const STDIN = "-";

/** The records of a larger read would outlive garbage collections (bench: cli). */
const READ_SIZE = 64 * 1024;
/** Timers and signals get a turn after this many reads, even if those gave no record. */
const READS_PER_TURN = 64;
/** Gzip is fed in steps of this size, so that the bytes read keep pace with the records. */
const GZIP_STEP = 16 * 1024;

export function inputName(path: string): string {
  return path === STDIN ? "stdin" : path;
}

export function inputStats(path: string): Stats | undefined {
  return statsOf(path === STDIN ? 0 : path);
}

/** Undefined where the runtime does not show it, as Deno does not for some devices. */
export function statsOf(target: string | number): Stats | undefined {
  try {
    return typeof target === "number" ? fstatSync(target) : statSync(target);
  } catch {
    return undefined;
  }
}

/**
 * A piece may be overwritten once the next is asked for. `onRead` is told of the bytes that are taken
 * from the file, before any unpacking.
 */
export async function* bytesOf(
  path: string,
  onRead: (bytes: number) => void,
): AsyncGenerator<Uint8Array> {
  const pieces = piecesOf(path);
  const next = async () => (await pieces.next()).value ?? undefined;
  try {
    let first = await next();
    if (first?.length === 1 && first[0] === 0x1f) {
      first = Buffer.concat([Buffer.of(0x1f), await next() ?? Buffer.alloc(0)]);
    }
    const gzip = first?.[0] === 0x1f && first[1] === 0x8b;
    const all = async function* (): AsyncGenerator<Uint8Array> {
      for (let piece = first; piece; piece = await next()) {
        const step = gzip ? GZIP_STEP : piece.length;
        for (let at = 0; at < piece.length; at += step) {
          onRead(Math.min(step, piece.length - at));
          yield piece.subarray(at, at + step);
        }
      }
    };
    yield* gzip ? gunzip(all()) : all();
  } catch (error) {
    const damaged = codeOf(error)?.startsWith("Z_");
    const cause = damaged ? new Error("its gzip data is damaged or cut short") : error;
    throw cannot(`read ${inputName(path)}`, cause);
  } finally {
    // Not awaited, because a pipe may be waiting for its writer.
    pieces.return().catch(() => {});
  }
}

async function* piecesOf(path: string): AsyncGenerator<Uint8Array, void> {
  if (path === STDIN) return yield* process.stdin;
  if (!statsOf(path)?.isFile()) return yield* createReadStream(path);
  // A file never makes a read wait for long, and a stream costs a buffer and a thread for each.
  const fd = openSync(path, "r");
  const buffer = Buffer.allocUnsafe(READ_SIZE);
  try {
    for (let reads = 1, size; (size = readSync(fd, buffer, 0, READ_SIZE, null)) > 0; reads++) {
      yield buffer.subarray(0, size);
      if (reads % READS_PER_TURN === 0) await new Promise<void>(defer);
    }
  } finally {
    closeSync(fd);
  }
}

async function* gunzip(source: AsyncIterable<Uint8Array>): AsyncGenerator<Uint8Array> {
  const { createGunzip } = await import("node:zlib");
  const stream = createGunzip({ chunkSize: 64 * 1024 });
  async function fill(): Promise<void> {
    for await (const piece of source) {
      await new Promise((resolve) => stream.write(piece, resolve));
      if (stream.destroyed) return;
    }
    stream.end();
  }
  fill().catch((error) => stream.destroy(error));
  try {
    yield* stream;
  } catch (error) {
    // A stream's iterator throws at once, ahead of the sound bytes that the stream still holds.
    for (let rest; (rest = stream.read());) yield rest;
    throw error;
  }
}
