/**
 * `pack` for values that come one at a time. Each is copied as it is added, so a function may go on
 * to change what it has returned or yielded.
 */
import { MAX_VALUE_BYTES } from "./format.ts";
import { PLAIN_BUDGET, plainPayload } from "./payload.ts";
import { NOT_PLAIN, PlainCopier } from "./plain.ts";
import { Recorder } from "./recorder.ts";
import type { Packed } from "./values.ts";

/** Turns a payload into bytes. A thread has none, and so never loads MessagePack. */
export type Serialise = ((payload: unknown) => Uint8Array) | undefined;

export class Packer {
  private readonly serialise: Serialise;
  private readonly copier = new PlainCopier(PLAIN_BUDGET);
  /** The values, until one needs the tape. */
  private readonly plain: unknown[] = [];
  private recorder: Recorder | undefined;

  constructor(serialise: Serialise) {
    this.serialise = serialise;
  }

  /** Roughly, in bytes. */
  get size(): number {
    return this.recorder ? this.recorder.size : this.copier.size;
  }

  add(value: unknown): void {
    if (this.recorder === undefined) {
      const thread = this.serialise === undefined;
      const copy = thread ? this.copier.item(value) : NOT_PLAIN;
      if (copy !== NOT_PLAIN) return void this.plain.push(copy);
      this.recorder = new Recorder({ thread, copy: true, move: true, limit: MAX_VALUE_BYTES });
      for (const earlier of this.plain) this.recorder.add(earlier);
    }
    this.recorder.add(value);
  }

  finish(): Packed {
    const { recorder, serialise, size } = this;
    const { transfer = [], refused } = recorder ?? {};
    const payload = recorder ? recorder.finish() : plainPayload(this.plain);
    if (!serialise) return { payload, transfer, refused, size };
    const bytes = serialise(payload);
    return { payload: bytes, transfer, refused, size: bytes.length };
  }
}
