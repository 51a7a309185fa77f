/**
 * Where a subprocess has only the standard streams, its messages share standard error with what it
 * prints there. They go in records: a random marker, a 16-bit length, and that many bytes.
 */
import { builtin } from "./builtin.ts";

/** POSIX keeps a write of this size to a pipe in one piece, whoever else writes to the pipe. */
const RECORD_BYTES = 512;
const LENGTH_BYTES = 2;

/** It begins with a character that text does not end in, so that no text waits for the rest of it. */
export function newMarker(): string {
  return `\x1e${crypto.randomUUID().replaceAll("-", "").slice(-14)}`;
}

/** Each record is for a write of its own. */
export function* toRecords(marker: string, bytes: Uint8Array): Generator<Uint8Array> {
  const { Buffer } = builtin("node:buffer");
  const header = marker.length + LENGTH_BYTES;
  for (let at = 0; at < bytes.length;) {
    const part = bytes.subarray(at, at += RECORD_BYTES - header);
    const record = Buffer.allocUnsafe(header + part.length);
    record.write(marker, "latin1");
    record.writeUInt16BE(part.length, marker.length);
    record.set(part, header);
    yield record;
  }
}

/** Gives the function to call with each piece read from standard error. */
export function recordReader(
  marker: string,
  listener: Record<"message" | "printed", (bytes: Uint8Array) => void>,
): (piece: Uint8Array) => void {
  const { Buffer } = builtin("node:buffer");
  const mark = Buffer.from(marker, "latin1");
  const header = mark.length + LENGTH_BYTES;
  let rest = Buffer.alloc(0);

  /** Where the next record begins, or may begin once more has been read. */
  function nextRecord(): number {
    const whole = rest.indexOf(mark);
    if (whole >= 0) return whole;
    const last = rest.lastIndexOf(mark[0]!);
    const begun = last >= 0 && rest.subarray(last).equals(mark.subarray(0, rest.length - last));
    return begun ? last : rest.length;
  }

  return (piece) => {
    rest = Buffer.concat([rest, piece]);
    while (true) {
      const start = nextRecord();
      if (start > 0) listener.printed(rest.subarray(0, start));
      rest = rest.subarray(start);
      if (rest.length < header) return;
      const end = header + rest.readUInt16BE(mark.length);
      if (rest.length < end) return;
      const bytes = rest.subarray(header, end);
      rest = rest.subarray(end);
      listener.message(bytes);
    }
  };
}
