/** Trees (see format.ts) to bytes and back: the only file that uses msgpackr. */
import { fromNpm } from "../runtime/npm.ts";

const { Packr } = await import("msgpackr/pack").catch(fromNpm("msgpackr", "/pack"));

const packr = new Packr({ useRecords: false, mapsAsObjects: false, copyBuffers: true });

/** The bytes fill a buffer of their own. */
export function write(tree: unknown): Uint8Array {
  const bytes = new Uint8Array(packr.pack(tree));
  // msgpackr would keep its working buffer, which is several times the largest message so far.
  if (bytes.length > 4 * 2 ** 20) packr.useBuffer(globalThis.Buffer.alloc(8192));
  return bytes;
}

/** The tree shares no memory with `bytes`. */
export function read(bytes: Uint8Array): unknown {
  // A new view, because msgpackr adds a property to its input and copies with the input's class.
  return packr.unpack(new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length));
}
