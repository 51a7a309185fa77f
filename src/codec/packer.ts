/** Writes the values of one message, one at a time, and measures the message as it grows. */
import type { CloneError } from "../errors.ts";
import { Encoded } from "./encoded.ts";
import { FlatWriter } from "./flat.ts";
import { MAX_VALUE_BYTES } from "./format.ts";
import { flatPayload, PLAIN_BUDGET, plainPayload } from "./payload.ts";
import { NOT_PLAIN, PlainCopier } from "./plain.ts";
import { type Moving, toTree, type TreeOptions } from "./to_tree.ts";

/** Turns a payload into bytes. A thread has none, and so never loads MessagePack. */
export type Serialise = ((payload: unknown) => Uint8Array) | undefined;

export interface Packed {
  payload: unknown;
  /** The transfer list for postMessage. Empty without `move`, so the payload can be sent again. */
  transfer: ArrayBuffer[];
  /** By position, the values that could not cross. They unpack as undefined. */
  refused: Map<number, CloneError> | undefined;
  /** Roughly, in bytes. */
  size: number;
}

/** A message takes no more values beyond this. It bounds the pause and the memory of unpacking one. */
export const FULL_MESSAGE_BYTES: number = 2 ** 20;

export class Packer {
  private readonly serialise: Serialise;
  private readonly options: TreeOptions;
  private readonly copier = new PlainCopier(PLAIN_BUDGET);
  /** The copies, until a value needs the flat encoding. */
  private readonly plain: unknown[] = [];
  private flat: FlatWriter | undefined;
  private count = 0;
  private treeBytes = 0;
  private readonly transfer: ArrayBuffer[] = [];
  private refused: Map<number, CloneError> | undefined;

  /**
   * With `move`, buffers marked by `transfer` are detached as their value is added. Each value is then
   * copied at once too, so the caller may go on to change it. Without `move`, call `finish` first.
   */
  constructor(serialise: Serialise, move: Moving = true, onInstance?: TreeOptions["onInstance"]) {
    const thread = serialise === undefined;
    this.serialise = serialise;
    this.options = {
      thread,
      copy: thread || move === true,
      move,
      limit: MAX_VALUE_BYTES,
      onInstance,
    };
  }

  /** Roughly, in bytes. */
  get size(): number {
    return this.flat === undefined ? this.copier.size : this.treeBytes + this.flat.size;
  }

  /** A value could not cross. */
  get hasRefused(): boolean {
    return this.refused !== undefined;
  }

  /** Tells whether the message is still not full. */
  add(value: unknown): boolean {
    if (this.flat === undefined) {
      const copy = this.options.thread ? this.copier.item(value) : NOT_PLAIN;
      if (copy !== NOT_PLAIN) {
        this.plain.push(copy);
        return this.copier.size <= FULL_MESSAGE_BYTES;
      }
      this.flat = new FlatWriter();
      for (const earlier of this.plain) this.encode(this.flat, earlier);
    }
    this.encode(this.flat, value);
    return this.treeBytes + this.flat.size <= FULL_MESSAGE_BYTES;
  }

  /** Writes the value flat, or beside the flat ones as a tree, or notes why it cannot cross. */
  private encode(flat: FlatWriter, value: unknown): void {
    const { options } = this;
    const position = this.count++;
    if (flat.add(value)) return;
    try {
      const { tree, size, owned } = toTree(Encoded.decoded(value), options);
      flat.addTree(tree);
      this.treeBytes += size;
      if (options.thread && options.move) {
        for (const buffer of owned) this.transfer.push(buffer);
      }
    } catch (error) {
      flat.addTree(undefined);
      (this.refused ??= new Map()).set(position, error as CloneError);
    }
  }

  /** With `passedOn`, the receiver sends the values to another worker as they are. */
  finish(passedOn = false): Packed {
    const { flat, serialise, size, transfer, refused } = this;
    const payload = flat
      ? flatPayload(flat, this.count, !serialise, passedOn)
      : plainPayload(this.plain);
    if (!serialise) return { payload, transfer, refused, size };
    const bytes = serialise(payload);
    return { payload: bytes, transfer, refused, size: bytes.length };
  }
}
