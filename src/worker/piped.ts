/** The transport of a worker that is a subprocess. */
import { builtin } from "../runtime/builtin.ts";
import { FD } from "../runtime/handle.ts";
import { realTime } from "../runtime/host.ts";
import { exit } from "../runtime/inside.ts";
import {
  beforeUncertainExit,
  connectToParent,
  ignoreStopSignals,
  memoryCheck,
  startWatchdog,
} from "../runtime/inside_subprocess.ts";
import {
  BLOCKER,
  REVOCATION_DELAY,
  REVOKED,
  slotOffset,
  type StatusWriter,
} from "../protocol/status_buffer.ts";
import { frameReader, statusFrame, toFrame } from "../protocol/frames.ts";
import type { SubprocessSettings } from "../protocol/control.ts";
import { Kind, type Message } from "../protocol/messages.ts";
import type { Transport } from "./serve.ts";
import { write as serialise } from "../codec/msgpack.ts";
import { loadBytes } from "../codec/values.ts";

export async function pipedTransport(): Promise<Transport> {
  const pipe = connectToParent<SubprocessSettings>();
  const { parent, file, compress, ignoreSignals, maxMemory } = pipe.settings;
  const write = (bytes: Uint8Array) => {
    try {
      pipe.write(bytes);
    } catch {
      // Nobody is left to work for.
      exit(0);
    }
  };
  if (ignoreSignals) ignoreStopSignals();
  await loadBytes();
  const send = (message: Message) => toFrame(message, compress).forEach(write);
  beforeUncertainExit((code) => send([Kind.exiting, undefined, code]));
  await startWatchdog(parent, maxMemory);
  return {
    channel: { medium: "bytes", send },
    listen: (message) => pipe.read(frameReader({ message })),
    serialise,
    status: ({ revokesAtOnce, status }) =>
      statusWriter(write, file, status as number, revokesAtOnce ? 0 : REVOCATION_DELAY),
    overMemory: maxMemory === undefined ? undefined : memoryCheck(maxMemory),
  };
}

/** A write to the file wakes nobody; without one, each mark is a frame for the pool to read. */
function statusWriter(
  write: (bytes: Uint8Array) => void,
  file: boolean,
  start: number,
  revocationDelay: number,
): StatusWriter {
  const { readSync, writeSync } = builtin("node:fs");
  const fields = new Float64Array(2);
  const two = new Uint8Array(fields.buffer);
  const one = two.subarray(0, fields.BYTES_PER_ELEMENT);
  const put = (at: number, bytes: Uint8Array) =>
    file
      ? writeSync(FD.status, bytes, 0, bytes.length, (start + at) * one.length)
      : write(statusFrame(start + at, bytes));
  let revoked = 0;
  let readAt = -Infinity;
  return {
    mark(slot, id, deadline) {
      fields[0] = deadline;
      fields[1] = id;
      put(slotOffset(slot), two);
    },
    block(id) {
      fields[0] = id;
      put(BLOCKER, one);
    },
    revoked() {
      const now = realTime();
      if (!file || now - readAt < revocationDelay) return revoked;
      readAt = now;
      readSync(FD.status, one, 0, one.length, (start + REVOKED) * one.length);
      return revoked = fields[0]!;
    },
  };
}
