/** A started worker, seen the same way whether it is a thread or a subprocess. */
import { Mailbox } from "../../protocol/mailbox.ts";
import type { CallId, Channel, FromWorker } from "../../protocol/messages.ts";
import {
  fence,
  readStatus,
  REVOKED,
  slotOffset,
  type Status,
} from "../../protocol/status_buffer.ts";
import type { Environment, Handle, Listener } from "../../runtime/handle.ts";
import type { Isolation } from "../../runtime/isolation.ts";
import { sharedMemory } from "../../runtime/shared_memory.ts";
import { startThread } from "../../runtime/thread.ts";

/** The pool's side of one session's status buffer. */
export interface StatusBuffer {
  /** What the worker finds it by. */
  readonly address: SharedArrayBuffer | number;
  read(): Status;
  /** Notes that the calls up to this one must not start. False if the worker cannot read that. */
  revoke(last: CallId): boolean;
  release(): void;
}

export interface Connection extends Channel, Handle {
  /** It can be read until the listener's `exit` returns. */
  statusBuffer(slots: number): StatusBuffer;
}

export interface ConnectionOptions {
  entry: URL;
  slots: number;
  maxMemory: number | undefined;
  compress: boolean;
  handleSignals: boolean;
  env?: Environment;
}

export type Connect = (options: ConnectionOptions, listener: Listener<FromWorker>) => Connection;

export const connectThread: Connect = (options, listener) => {
  const buffers = new Set<Float64Array>();
  const mailbox = new Mailbox(
    (message, transfer) => thread.post(message, transfer),
    listener.message,
  );
  const thread: ReturnType<typeof startThread> = startThread(options.entry, options, {
    message: mailbox.receive,
    exit(exit) {
      mailbox.drain();
      listener.exit(exit);
    },
  });
  return {
    medium: "thread",
    pid: undefined,
    send: mailbox.send,
    keepAlive: thread.keepAlive,
    statusBuffer(slots) {
      const address = sharedMemory(Float64Array.BYTES_PER_ELEMENT * slotOffset(slots));
      const fields = new Float64Array(address);
      buffers.add(fields);
      return {
        address,
        read: () => readStatus(fields.slice()),
        revoke(last) {
          fields[REVOKED] = Math.max(fields[REVOKED]!, last);
          fence();
          return true;
        },
        release: () => buffers.delete(fields),
      };
    },
    kill() {
      // Deno lets a terminated thread run on, and the calls that it has left go to another worker.
      for (const fields of buffers) fields[REVOKED] = Infinity;
      thread.kill();
    },
  };
};

export function placeOf({ connect }: { connect: Connect }): Isolation {
  return connect === connectThread ? "thread" : "process";
}
