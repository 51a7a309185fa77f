/**
 * `pack` for values that come one at a time. Each is copied as it is added, so a function may go on
 * to change what it has returned or yielded.
 */
import type { CloneError } from "../errors.ts";
import { MAX_VALUE_BYTES } from "./wire/format.ts";
import { lower } from "./wire/lower.ts";
import { PLAIN_BUDGET, plainPayload, tapePayload } from "./wire/payload.ts";
import { NOT_PLAIN, PlainCopier } from "./wire/plain.ts";
import { TapeWriter } from "./wire/tape.ts";
import type { Packed } from "./wire/values.ts";

/** Turns a payload into bytes. A thread has none, and so never loads MessagePack. */
export type Serialise = ((payload: unknown) => Uint8Array) | undefined;

export class Packer {
  private readonly serialise: Serialise;
  private readonly copier = new PlainCopier(PLAIN_BUDGET);
  /** The values, until one needs the tape. */
  private readonly plain: unknown[] = [];
  private tape: TapeWriter | undefined;
  private count = 0;
  private treeBytes = 0;
  private readonly transfer: ArrayBuffer[] = [];
  private refused: Packed["refused"];

  constructor(serialise: Serialise) {
    this.serialise = serialise;
  }

  /** Roughly, in bytes. */
  get size(): number {
    return this.tape ? this.treeBytes + this.tape.size : this.copier.size;
  }

  add(value: unknown): void {
    if (this.tape === undefined) {
      const copy = this.serialise === undefined ? this.copier.item(value) : NOT_PLAIN;
      if (copy !== NOT_PLAIN) return void this.plain.push(copy);
      this.tape = new TapeWriter();
      for (const earlier of this.plain) this.write(this.tape, earlier);
    }
    this.write(this.tape, value);
  }

  finish(): Packed {
    const { tape, transfer, refused, serialise, size } = this;
    const payload = tape ? tapePayload(tape, this.count, !serialise) : plainPayload(this.plain);
    if (!serialise) return { payload, transfer, refused, size };
    const bytes = serialise(payload);
    return { payload: bytes, transfer, refused, size: bytes.length };
  }

  private write(tape: TapeWriter, value: unknown): void {
    const position = this.count++;
    if (tape.add(value)) return;
    const thread = this.serialise === undefined;
    try {
      const options = { thread, copy: true, move: true, limit: MAX_VALUE_BYTES };
      const { tree, size, owned } = lower(value, options);
      tape.addTree(tree);
      this.treeBytes += size;
      if (thread) { for (const buffer of owned) this.transfer.push(buffer); }
    } catch (error) {
      tape.addTree(undefined);
      (this.refused ??= new Map()).set(position, error as CloneError);
    }
  }
}
