import type { Timing } from "../types/stats.ts";

/** Buckets grow by a sixteenth of a doubling, from 0.1 µs to about a day: within 2.2% of any time. */
const SMALLEST = 1e-4;
const PER_DOUBLING = 16;
const BUCKETS = 40 * PER_DOUBLING;

/** A distribution of times in fixed memory. */
export class Histogram {
  private buckets: Float64Array | undefined;
  private count = 0;
  private sum = 0;
  private least = Infinity;
  private most = 0;

  add(time: number, weight: number): void {
    const bucket = Math.floor(Math.log2(Math.max(1, time / SMALLEST)) * PER_DOUBLING);
    (this.buckets ??= new Float64Array(BUCKETS))[Math.min(bucket, BUCKETS - 1)]! += weight;
    this.count += weight;
    this.sum += time * weight;
    this.least = Math.min(this.least, time);
    this.most = Math.max(this.most, time);
  }

  get total(): number {
    return this.sum;
  }

  get longest(): number {
    return this.most;
  }

  private quantile(share: number): number {
    let below = 0;
    const bucket = this.buckets!.findIndex((weight) => (below += weight) >= share * this.count);
    const middle = SMALLEST * 2 ** ((bucket + 0.5) / PER_DOUBLING);
    return Math.min(Math.max(middle, this.least), this.most);
  }

  summary(): Omit<Timing, "count" | "sum"> {
    if (this.count === 0) return { mean: 0, p50: 0, p95: 0, p99: 0 };
    const mean = this.sum / this.count;
    return { mean, p50: this.quantile(0.5), p95: this.quantile(0.95), p99: this.quantile(0.99) };
  }
}
