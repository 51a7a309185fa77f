import { afterRealTime } from "../../runtime/host.ts";

/** Milliseconds in which the event loop goes round and reads the messages that are waiting. */
const READING_MS = 10;

/**
 * Calls `late` when a worker has had `limit` milliseconds to answer, unless the function that this
 * returns is called first. If this thread was blocked meanwhile, the answer may be waiting behind the timer.
 */
export function afterNoAnswer(limit: number, late: () => void): () => void {
  let cancel = afterRealTime(limit, () => cancel = afterRealTime(READING_MS, late));
  return () => cancel();
}
