/** The surroundings of a worker that is a subprocess. */
import { builtin } from "../runtime/builtin.ts";
import { FD } from "../runtime/handle.ts";
import { exit, writeAll } from "../runtime/inside.ts";
import {
  ignoreStopSignals,
  memoryCheck,
  readFromParent,
  startWatchdog,
  takeArgument,
} from "../runtime/inside_subprocess.ts";
import { BLOCKER, type BoardWriter, REVOKE_AFTER, slotCell } from "../protocol/status_buffer.ts";
import { cellsFrame, frameReader, toFrame } from "../protocol/frames.ts";
import type { SubprocessSettings } from "../protocol/messages.ts";
import type { Surroundings } from "./serve.ts";
import { write as serialise } from "../codec/msgpack.ts";
import { loadBytes } from "../codec/values.ts";

export async function surroundings(): Promise<Surroundings> {
  const { parent, file, compress, ignoreSignals, maxMemory }: SubprocessSettings = JSON.parse(
    takeArgument(),
  );
  if (ignoreSignals) ignoreStopSignals();
  await loadBytes();
  await startWatchdog(parent, maxMemory);
  return {
    channel: { medium: "bytes", send: (message) => toFrame(message, compress).forEach(write) },
    listen: (message) => readFromParent(frameReader({ message })),
    serialise,
    board: () => board(file),
    overMemory: maxMemory === undefined ? undefined : memoryCheck(maxMemory),
  };
}

function write(bytes: Uint8Array): void {
  try {
    writeAll(FD.output, bytes);
  } catch {
    // Nobody is left to work for.
    exit(0);
  }
}

/** A write to the file wakes nobody; without one, each mark is a frame for the pool to read. */
function board(file: boolean): BoardWriter {
  const { readSync, writeSync } = builtin("node:fs");
  const cells = new Float64Array(2);
  const two = new Uint8Array(cells.buffer);
  const one = two.subarray(0, 8);
  const put = (cell: number, bytes: Uint8Array) =>
    file ? writeSync(FD.board, bytes, 0, bytes.length, cell * 8) : write(cellsFrame(cell, bytes));
  let revoked = 0;
  let markedAt = 0;
  let markedBefore = 0;
  return {
    mark(slot, seq, deadline) {
      cells[0] = deadline;
      cells[1] = seq;
      put(slotCell(slot), two);
      // A read costs as much as the write, and can find nothing unless the last mark stood for long.
      const now = performance.now();
      if (file && now - markedBefore > REVOKE_AFTER) {
        readSync(FD.board, one, 0, 8, 0);
        revoked = cells[0]!;
      }
      markedBefore = markedAt;
      markedAt = now;
    },
    block(seq) {
      cells[0] = seq;
      put(BLOCKER, one);
    },
    revoked: () => revoked,
  };
}
