/**
 * Messages on a pipe. A frame is a flag byte, two 32-bit lengths, the message without its payload
 * as MessagePack, and the payload, which is MessagePack already.
 */
import { builtin } from "../runtime/builtin.ts";
import type { Message } from "./messages.ts";
import { decode, encode } from "../codec/codec.ts";

const HEADER = 9;
const COMPRESSED = 1;
/** The payload is cells of the board, and the first length is where they go. */
const CELLS = 2;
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
  const head = encode([message[0], null, ...message.slice(2)]);
  let body = message[1] as Uint8Array | undefined ?? NOTHING;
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

/** A write to the board, from a subprocess that has no file for it. */
export function cellsFrame(cell: number, cells: Uint8Array): Uint8Array {
  const bytes = frame(CELLS, cell, cells.length, cells.length);
  bytes.set(cells, HEADER);
  return bytes;
}

interface FrameListener<Incoming> {
  message(message: Incoming): void;
  cells?(cell: number, bytes: Uint8Array): void;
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
    if (header[0] === CELLS) return listener.cells?.(first, bytes);
    const message = decode(bytes.subarray(0, first)) as unknown[];
    const body = bytes.subarray(first);
    message[1] = header[0] === COMPRESSED ? builtin("node:zlib").inflateRawSync(body) : body;
    listener.message(message as Incoming);
  }

  return (piece) => {
    for (let at = 0; at < piece.length;) {
      const count = Math.min(target.length - filled, piece.length - at);
      target.set(piece.subarray(at, at += count), filled);
      filled += count;
      if (filled < target.length) return;
      filled = 0;
      if (target === header) {
        target = new Uint8Array((header[0] === CELLS ? 0 : view.getUint32(1)) + view.getUint32(5));
      } else {
        const bytes = target;
        target = header;
        deliver(bytes);
      }
    }
  };
}
