/** A started worker, seen the same way whether it is a thread or a subprocess. */
import type { Exit, Handle, Listener } from "../../runtime/handle.ts";
import type { Isolation } from "../../runtime/isolation.ts";
import { startThread } from "../../runtime/thread.ts";
import { fence, REVOKED, slotCell } from "../../protocol/status_buffer.ts";
import type { Channel, FromWorker, Seq } from "../../protocol/messages.ts";

export interface Connection extends Channel, Handle {
  /** A thread's board, which it has to be sent. */
  readonly memory: SharedArrayBuffer | undefined;
  /** A copy of the board. It can be read until the listener's `exit` returns. */
  board(): Float64Array;
  /** Asks the worker not to start calls up to this one, and tells whether it could be asked. */
  revoke(seq: Seq): boolean;
}

export interface ConnectionOptions {
  entry: URL;
  slots: number;
  maxMemory: number | undefined;
  compress: boolean;
  handleSignals: boolean;
}

export type Connect = (options: ConnectionOptions, listener: Listener<FromWorker>) => Connection;

export type { Exit };

/** Only a subprocess needs MessagePack and node:child_process. */
export async function connector(isolation: Isolation): Promise<Connect> {
  if (isolation === "thread") return connectThread;
  return await (await import("./piped_connection.ts")).loadConnector();
}

const connectThread: Connect = ({ entry, slots, maxMemory }, listener) => {
  const memory = new SharedArrayBuffer(8 * slotCell(slots));
  const cells = new Float64Array(memory);
  const thread = startThread(entry, maxMemory, listener);
  return {
    medium: "thread",
    memory,
    pid: undefined,
    send: thread.post,
    board: () => cells.slice(),
    revoke(seq) {
      cells[REVOKED] = seq;
      fence();
      return true;
    },
    kill() {
      // Deno lets a terminated thread run on, and the rest of its chunk is for another now.
      cells[REVOKED] = Infinity;
      thread.kill();
    },
  };
};
