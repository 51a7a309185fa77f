/**
 * Cuts small arrays from shared blocks. Every input needs one for its encoding and one for its print,
 * and on Deno an array with memory of its own costs as much as a SHA-256 (bench: store).
 */

/** One array that lives long, such as the print of a dead letter, keeps its whole block. */
const BLOCK = 4096;

let block = new ArrayBuffer(0);
let used = 0;

/** The array shares its `buffer` with others, so it must never reach the program or be transferred. */
export function smallBytes(length: number): Uint8Array {
  if (length > BLOCK / 8) return new Uint8Array(length);
  if (used + length > block.byteLength) {
    block = new ArrayBuffer(BLOCK);
    used = 0;
  }
  const bytes = new Uint8Array(block, used, length);
  used += length;
  return bytes;
}
