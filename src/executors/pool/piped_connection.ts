/** A connection to a subprocess. */
import { SharedFile, startSubprocess } from "../../runtime/subprocess.ts";
import { process } from "../../runtime/which.ts";
import { readStatus, REVOKED, slotOffset } from "../../protocol/status_buffer.ts";
import { frameReader, toFrame } from "../../protocol/frames.ts";
import type { SubprocessSettings } from "../../protocol/control.ts";
import type { FromWorker } from "../../protocol/messages.ts";
import { loadBytes } from "../../codec/values.ts";
import type { Connect, StatusBuffer } from "./connection.ts";

export async function loadConnector(): Promise<Connect> {
  await loadBytes();
  return connect;
}

const connect: Connect = ({ entry, maxMemory, compress, handleSignals, env }, listener) => {
  const file = SharedFile.open();
  const buffers = new StatusBuffers(file);
  const settings: SubprocessSettings = {
    parent: process.pid,
    file: file !== undefined,
    compress,
    ignoreSignals: handleSignals,
    maxMemory,
  };
  const options = {
    settings,
    maxMemory,
    detached: handleSignals,
    file,
    env,
  };
  try {
    const child = startSubprocess(entry, options, {
      message: frameReader<FromWorker>({
        message: listener.message,
        status: (offset, written) => buffers.written(offset, written),
      }),
      exit(exit) {
        listener.exit(exit);
        file?.close();
      },
    });
    return {
      medium: "bytes",
      pid: child.pid,
      send: (message) => child.write(toFrame(message, compress)),
      statusBuffer: (slots) => buffers.allocate(slotOffset(slots)),
      keepAlive: child.keepAlive,
      kill: child.kill,
    };
  } catch (error) {
    file?.close();
    throw error;
  }
};

const FIELD_BYTES = Float64Array.BYTES_PER_ELEMENT;

/** The status buffers of a subprocess's sessions, one after the other in its file. */
class StatusBuffers {
  private readonly file: SharedFile | undefined;
  /** By where they begin, in fields. */
  private readonly used = new Map<number, Float64Array>();
  private end = 0;

  constructor(file: SharedFile | undefined) {
    this.file = file;
  }

  allocate(length: number): StatusBuffer {
    const { file, used } = this;
    const fields = new Float64Array(length);
    const bytes = new Uint8Array(fields.buffer);
    // Without a file there is nothing to save, and a late frame must not land in a later session.
    const address = file ? this.firstGap(length) : (this.end += length) - length;
    const position = address * FIELD_BYTES;
    let revoked = 0;
    used.set(address, fields);
    file?.write(bytes, position);
    return {
      address,
      read() {
        file?.read(bytes, position);
        return readStatus(fields);
      },
      revoke(last) {
        revoked = Math.max(revoked, last);
        file?.write(
          new Uint8Array(Float64Array.of(revoked).buffer),
          position + REVOKED * FIELD_BYTES,
        );
        return file !== undefined;
      },
      release: () => used.delete(address),
    };
  }

  /** A subprocess that has no file has sent these fields. */
  written(offset: number, bytes: Uint8Array): void {
    for (const [start, fields] of this.used) {
      if (offset < start || offset >= start + fields.length) continue;
      new Uint8Array(fields.buffer).set(bytes, (offset - start) * FIELD_BYTES);
    }
  }

  private firstGap(length: number): number {
    let free = 0;
    for (const start of [...this.used.keys()].sort((a, b) => a - b)) {
      if (start - free >= length) break;
      free = start + this.used.get(start)!.length;
    }
    return free;
  }
}
