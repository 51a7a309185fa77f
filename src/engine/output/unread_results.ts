/** The results that wait for the reader, first in, first out. */
import type { Result } from "../../errors.ts";
import { Ring } from "../../util/ring.ts";

/** The values of inputs in a row. Each gets its result when it is read, so that dies young (bench: scale). */
interface Values {
  readonly values: unknown[];
  readonly index: number;
  readonly stage: string;
}

export class UnreadResults {
  size = 0;
  private readonly queue = new Ring<Result<unknown> | Values>();
  /** The values that are being read, from `at` on. */
  private current: Values | undefined = undefined;
  private at = 0;

  push(result: Result<unknown>): void {
    this.size++;
    this.queue.push(result);
  }

  /** Takes over `values`, which that stage gave for the inputs from `index` on. There is at least one. */
  pushValues(values: unknown[], index: number, stage: string): void {
    this.size += values.length;
    this.queue.push({ values, index, stage });
  }

  /** It must not be empty. */
  shift(): Result<unknown> {
    this.size--;
    if (this.current === undefined) {
      const next = this.queue.shift();
      if ("ok" in next) return next;
      this.current = next;
      this.at = 0;
    }
    const { values, index, stage } = this.current;
    const at = this.at++;
    const value = values[at];
    // What has been read must not stay in memory. An array of numbers is quicker left as it is.
    if (typeof value !== "number") values[at] = undefined;
    if (this.at === values.length) this.current = undefined;
    return { ok: true, index: index + at, stage, value };
  }
}
