/** A connection to a subprocess. */
import { SharedFile, startSubprocess } from "../../runtime/subprocess.ts";
import { process } from "../../runtime/which.ts";
import { slotCell } from "../../protocol/status_buffer.ts";
import { frameReader, toFrame } from "../../protocol/frames.ts";
import type { FromWorker, SubprocessSettings } from "../../protocol/messages.ts";
import { loadBytes } from "../../codec/values.ts";
import type { Connect } from "./connection.ts";

export async function loadConnector(): Promise<Connect> {
  await loadBytes();
  return connect;
}

const connect: Connect = ({ entry, slots, maxMemory, compress, handleSignals }, listener) => {
  const cells = new Float64Array(slotCell(slots));
  const bytes = new Uint8Array(cells.buffer);
  const file = SharedFile.open();
  const settings: SubprocessSettings = {
    parent: process.pid,
    file: file !== undefined,
    compress,
    ignoreSignals: handleSignals,
    maxMemory,
  };
  const options = { argument: JSON.stringify(settings), maxMemory, detached: handleSignals, file };
  try {
    const child = startSubprocess(entry, options, {
      message: frameReader<FromWorker>({
        message: listener.message,
        cells: (cell, written) => bytes.set(written, 8 * cell),
      }),
      exit(exit) {
        listener.exit(exit);
        file?.close();
      },
    });
    return {
      medium: "bytes",
      memory: undefined,
      pid: child.pid,
      send: (message) => child.write(toFrame(message, compress)),
      board() {
        file?.read(bytes);
        return cells.slice();
      },
      revoke(seq) {
        file?.write(new Uint8Array(Float64Array.of(seq).buffer));
        return file !== undefined;
      },
      kill: child.kill,
    };
  } catch (error) {
    file?.close();
    throw error;
  }
};
