/**
 * The bytes that wait in one place of a run, such as a stage's queue. They are the number of values
 * there times their mean size, which is sampled as they arrive, so nothing is noted when one leaves.
 */
import { type Effort, Measurement } from "../../codec/size.ts";

/** A walk then takes at most about 0.1 ms, and for a small record a microsecond. */
const EFFORT: Effort = { objects: 128, elements: 16, callsGetters: false };
/** Small values are sampled one in this many, which hides the cost (bench: records). It is a prime. */
const MAX_STRIDE = 61;
/** Larger ones are sampled about once in this many bytes, so that little can slip in unseen. */
const BYTES_PER_SAMPLE = 2 ** 17;
/** A value that takes more steps than this to measure is not measured every time, whatever its size. */
const STEPS_PER_VALUE = 256;
/** After one large value among small ones, sampling stays close for some hundred values. */
const PEAK_DECAY = 0.98;
/** The objects of a value this large are remembered, in case later values share them. */
const SHARED_BYTES = 2 ** 16;

/** Also stands for a value that cannot be looked at. */
const NUMBER = { bytes: 8, steps: 1 };

export interface Place {
  /** The values that wait there. */
  count(): number;
  /** How many more it takes whatever they weigh, because it could start on them at once. */
  idle(): number;
}

export class Gauge {
  readonly place: Place;
  mean = 0;
  /** The bytes of the largest of the recent values. */
  peak = 0;
  private readonly onSample: (gauge: Gauge) => void;
  private untilSample = 1;
  private stride = 1;
  private counted: WeakSet<object> | undefined = undefined;

  constructor(place: Place, onSample: (gauge: Gauge) => void) {
    this.place = place;
    this.onSample = onSample;
  }

  get bytes(): number {
    return this.mean * this.place.count();
  }

  /**
   * To be called for each value, before it counts as waiting. Numbers weigh nothing while nothing else
   * has come, so that a run of them never compiles the sampler (bench: async).
   */
  note(value: unknown): void {
    if (typeof value === "number" && this.mean === 0) return;
    if (--this.untilSample === 0) this.sample(value, this.stride);
  }

  /** As `note`, for values that arrive together. */
  noteAll(values: readonly unknown[]): void {
    const value = values[values.length >> 1];
    if (typeof value !== "number" || this.mean > 0) this.sample(value, values.length);
  }

  private sample(value: unknown, weight: number): void {
    const { bytes, steps } = typeof value === "number" ? NUMBER : this.measure(value);
    this.mean += (bytes - this.mean) * weight / (this.place.count() + weight);
    this.peak = Math.max(bytes, this.peak * PEAK_DECAY);
    // The first few values say little about the next, so the stride grows step by step.
    const stride = Math.min(BYTES_PER_SAMPLE / this.peak, 2 * this.stride + 1, MAX_STRIDE);
    this.untilSample = this.stride = Math.max(
      Math.floor(stride),
      Math.ceil(steps / STEPS_PER_VALUE),
    );
    this.onSample(this);
  }

  private measure(value: unknown): { bytes: number; steps: number } {
    try {
      if (value instanceof ArrayBuffer || ArrayBuffer.isView(value)) return this.weigh(value);
      const measured = new Measurement(value, EFFORT, this.counted);
      if (measured.bytes < SHARED_BYTES) return measured;
      for (const object of measured.found.keys()) (this.counted ??= new WeakSet()).add(object);
      return measured;
    } catch {
      return NUMBER;
    }
  }

  /** Large values are all measured, and most of them are bare buffers, which need no walk (bench: transfer). */
  private weigh(buffer: ArrayBuffer | ArrayBufferView): { bytes: number; steps: number } {
    if (this.counted?.has(buffer)) return NUMBER;
    const bytes = buffer.byteLength + NUMBER.bytes;
    if (bytes >= SHARED_BYTES) (this.counted ??= new WeakSet()).add(buffer);
    return { bytes, steps: 1 };
  }
}
