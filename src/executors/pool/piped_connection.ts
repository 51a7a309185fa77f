/** A connection to a subprocess. */
import { SharedFile, startSubprocess } from "../../runtime/subprocess.ts";
import { process } from "../../runtime/which.ts";
import { readStatus, slotOffset } from "../../protocol/status_buffer.ts";
import { frameReader, toFrame } from "../../protocol/frames.ts";
import type { SubprocessSettings } from "../../protocol/control.ts";
import { type FromWorker, Kind, type Message } from "../../protocol/messages.ts";
import { loadBytes } from "../../codec/values.ts";
import type { Connect } from "./connection.ts";

export async function loadConnector(): Promise<Connect> {
  await loadBytes();
  return connect;
}

const connect: Connect = ({ entry, slots, maxMemory, compress, handleSignals }, listener) => {
  const fields = new Float64Array(slotOffset(slots));
  const bytes = new Uint8Array(fields.buffer);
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
        status: (offset, written) => bytes.set(written, fields.BYTES_PER_ELEMENT * offset),
      }),
      exit(exit) {
        listener.exit(exit);
        file?.close();
      },
    });
    const send = (message: Message) => child.write(toFrame(message, compress));
    let revoked = 0;
    return {
      medium: "bytes",
      memory: undefined,
      pid: child.pid,
      send,
      status() {
        file?.read(bytes);
        return readStatus(fields);
      },
      revoke(last) {
        revoked = Math.max(revoked, last);
        if (file) file.write(new Uint8Array(Float64Array.of(revoked).buffer));
        else send([Kind.revoke, undefined, revoked]);
        return file !== undefined;
      },
      kill: child.kill,
    };
  } catch (error) {
    file?.close();
    throw error;
  }
};
