/**
 * Messages on a pipe. A frame is a flag byte, two 32-bit lengths, the message without its payload
 * as MessagePack, and the payload, which is MessagePack already.
 */
import { builtin } from "../runtime/builtin.ts";
import type { Message } from "./messages.ts";
import { decode, encode } from "../codec/codec.ts";

const HEADER = 9;
const COMPRESSED = 1;
/** The payload is fields of the status buffer, and the first length is where they go. */
const STATUS = 2;
/** Below this, deflate's own header and set-up outweigh what it saves. */
const COMPRESS_ABOVE = 1024;
/** Above this, a second write costs less than a copy. */
const JOIN_UP_TO = 65_536;
const NOTHING = new Uint8Array(0);

function frame(flags: number, first: number, second: number, room: number): Uint8Array {
  const bytes = new Uint8Array(HEADER + room);
  const view = new DataView(bytes.buffer);
  view.setUint8(0, flags);
  view.setUint32(1, first);
  view.setUint32(5, second);
  return bytes;
}

/** Gives the parts to write, in order. */
export function toFrame(message: Message, compress: boolean): Uint8Array[] {
  const [kind, payload, ...rest] = message;
  const head = encode([kind, null, ...rest]);
  let body = payload as Uint8Array | undefined ?? NOTHING;
  let flags = 0;
  if (compress && body.length > COMPRESS_ABOVE) {
    const smaller = builtin("node:zlib").deflateRawSync(body, { level: 1 });
    if (smaller.length < body.length) [body, flags] = [smaller, COMPRESSED];
  }
  const joined = body.length <= JOIN_UP_TO;
  const bytes = frame(flags, head.length, body.length, head.length + (joined ? body.length : 0));
  bytes.set(head, HEADER);
  if (!joined) return [bytes, body];
  bytes.set(body, HEADER + head.length);
  return [bytes];
}

/** A write to the status buffer, from a subprocess that has no file for it. */
export function statusFrame(offset: number, fields: Uint8Array): Uint8Array {
  const bytes = frame(STATUS, offset, fields.length, fields.length);
  bytes.set(fields, HEADER);
  return bytes;
}

interface FrameListener<Incoming> {
  message(message: Incoming): void;
  status?(offset: number, bytes: Uint8Array): void;
}

/** Gives the function to call with each piece read from the pipe. */
export function frameReader<Incoming>(
  listener: FrameListener<Incoming>,
): (piece: Uint8Array) => void {
  const header = new Uint8Array(HEADER);
  const view = new DataView(header.buffer);
  let target = header;
  let filled = 0;

  function deliver(bytes: Uint8Array): void {
    const first = view.getUint32(1);
    const flags = view.getUint8(0);
    if (flags === STATUS) return listener.status?.(first, bytes);
    const [kind, _none, ...rest] = decode(bytes.subarray(0, first)) as unknown[];
    const body = bytes.subarray(first);
    const payload = flags === COMPRESSED ? builtin("node:zlib").inflateRawSync(body) : body;
    listener.message([kind, payload, ...rest] as Incoming);
  }

  return (piece) => {
    for (let at = 0; at < piece.length;) {
      const count = Math.min(target.length - filled, piece.length - at);
      target.set(piece.subarray(at, at += count), filled);
      filled += count;
      if (filled < target.length) return;
      filled = 0;
      if (target === header) {
        target = new Uint8Array((header[0] === STATUS ? 0 : view.getUint32(1)) + view.getUint32(5));
      } else {
        const bytes = target;
        target = header;
        deliver(bytes);
      }
    }
  };
}
