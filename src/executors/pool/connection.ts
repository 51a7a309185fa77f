/** A started worker, seen the same way whether it is a thread or a subprocess. */
import type { CallId, Channel, FromWorker } from "../../protocol/messages.ts";
import {
  fence,
  readStatus,
  REVOKED,
  slotOffset,
  type Status,
} from "../../protocol/status_buffer.ts";
import type { Handle, Listener } from "../../runtime/handle.ts";
import { startThread } from "../../runtime/thread.ts";

export interface Connection extends Channel, Handle {
  /** A thread's status buffer, which it has to be sent. */
  readonly memory: SharedArrayBuffer | undefined;
  /** It can be read until the listener's `exit` returns. */
  status(): Status;
  /** Tells the worker not to start the calls up to this one. False if a busy one will not hear it. */
  revoke(last: CallId): boolean;
}

export interface ConnectionOptions {
  entry: URL;
  slots: number;
  maxMemory: number | undefined;
  compress: boolean;
  handleSignals: boolean;
}

export type Connect = (options: ConnectionOptions, listener: Listener<FromWorker>) => Connection;

export const connectThread: Connect = ({ entry, slots, maxMemory }, listener) => {
  const memory = new SharedArrayBuffer(Float64Array.BYTES_PER_ELEMENT * slotOffset(slots));
  const fields = new Float64Array(memory);
  const thread = startThread(entry, maxMemory, listener);
  return {
    medium: "thread",
    memory,
    pid: undefined,
    send: thread.post,
    status: () => readStatus(fields.slice()),
    revoke(last) {
      fields[REVOKED] = Math.max(fields[REVOKED]!, last);
      fence();
      return true;
    },
    kill() {
      // Deno lets a terminated thread run on, and the calls that it has left go to another worker.
      fields[REVOKED] = Infinity;
      thread.kill();
    },
  };
};
