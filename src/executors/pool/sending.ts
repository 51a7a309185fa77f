/** Puts calls into a chunk message, and keeps an item that cannot cross from harming the others. */
import { toError } from "../../errors.ts";
import { FULL, Kind } from "../../protocol/messages.ts";
import { pack, type Packed } from "../../codec/values.ts";
import type { Call, Convoy } from "../executor.ts";
import type { Ledger } from "./ledger.ts";

/** Gives the bytes sent. A call whose item cannot cross is rejected. */
export function sendCalls(to: Ledger, calls: Call[], move: boolean, urgent: boolean): number {
  const { medium } = to.channel;
  const values = calls.map((call) => call.value);
  const post = (packed: Packed): number => {
    const { payload, transfer, size } = packed;
    to.channel.send(
      [Kind.chunk, payload, to.next, runsOf(calls), urgent, to.epoch, move],
      transfer,
    );
    to.enter(calls, move);
    return size;
  };
  const singly = (): number => {
    for (const call of calls) sendCalls(to, [call], move, urgent);
    return FULL * calls.length;
  };

  // Packing must detach nothing here, or one refused item would cost the others their buffers.
  if (move && calls.length > 1) {
    if (medium !== "thread") return singly();
    try {
      const packed = pack(values, { medium, move: "when posted" });
      if (!packed.refused && arePostable(packed.transfer)) return post(packed);
    } catch {
      // A buffer cannot move, and postMessage has left them all as they were.
    }
    return singly();
  }

  let packed;
  try {
    packed = pack(values, { medium, move });
  } catch (error) {
    // Too much for one message.
    if (calls.length > 1) return singly();
    calls[0]!.reject(toError(error));
    return FULL;
  }
  const { refused } = packed;
  if (!refused) return post(packed);
  const rest = calls.filter((_, at) => !refused.has(at));
  const sent = rest.length > 0 ? sendCalls(to, rest, move, urgent) : 0;
  for (const [at, error] of refused) calls[at]!.reject(error);
  return sent;
}

/** Gives the bytes sent, or nothing if the items cannot all cross in one message. */
export function sendConvoy(to: Ledger, convoy: Convoy): number | undefined {
  const { channel, next, epoch } = to;
  let packed;
  try {
    packed = pack(convoy.values, { medium: channel.medium, move: false });
  } catch {
    return undefined;
  }
  if (packed.refused) return undefined;
  const runs = runsOf([convoy.first]);
  runs[0] = convoy.size;
  channel.send([Kind.chunk, packed.payload, next, runs, false, epoch, false]);
  to.enterConvoy(convoy);
  return packed.size;
}

/** postMessage would keep a buffer resizable, and Deno's takes one that is listed twice. */
function arePostable(buffers: ArrayBuffer[]): boolean {
  return new Set(buffers).size === buffers.length && !buffers.some(({ resizable }) => resizable);
}

function runsOf(calls: Call[]): number[] {
  const runs: number[] = [];
  let previous: Call | undefined;
  for (const call of calls) {
    const { index, order, attempt, timeout } = call;
    if (
      previous !== undefined && index === previous.index + 1 && order === previous.order + 1 &&
      attempt === previous.attempt && timeout === previous.timeout
    ) runs[runs.length - 5]!++;
    else runs.push(1, index, order, attempt, timeout === Infinity ? -1 : timeout);
    previous = call;
  }
  return runs;
}
