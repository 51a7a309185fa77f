/** Pulls one source, no faster than there is room. */
import { show } from "../errors.ts";
import { refuse } from "../plan/rules.ts";
import { defer } from "../runtime/host.ts";
import type { Intake } from "./intake.ts";

type AnyIterator = Iterator<unknown> | AsyncIterator<unknown>;

/** What takes the items of a synchronous source. */
export interface Sink {
  /** Tells whether the burst may go on. */
  offer(value: unknown): boolean;
}

export function checkSource(source: unknown): void {
  if (typeof source === "string" || source instanceof String) {
    refuse(
      "read the source",
      `a string would be taken letter by letter, got ${show(String(source))}. Put it in an array`,
    );
  }
  const methods = Object(source);
  if (typeof (methods[Symbol.asyncIterator] ?? methods[Symbol.iterator]) === "function") return;
  const hint = source instanceof Promise ? ". Await it first" : "";
  refuse(
    "read the source",
    `it must be an iterable, an async iterable or a ReadableStream, got ${show(source)}${hint}`,
  );
}

/** The number of items in a source that knows it. */
function lengthOf(source: object): number | undefined {
  if (source instanceof Set || source instanceof Map) return source.size;
  return Array.isArray(source) || ArrayBuffer.isView(source) ? (source as []).length : undefined;
}

/** A stream's own iterator cannot be closed while it waits for a value. Its reader can. */
function readerOf(stream: ReadableStream): AsyncIterator<unknown> {
  const reader = stream.getReader();
  return {
    next: async () => {
      let step;
      try {
        return step = await reader.read() as IteratorResult<unknown>;
      } finally {
        if (step?.done !== false) reader.releaseLock();
      }
    },
    return: async () => {
      await reader.cancel();
      reader.releaseLock();
      return { done: true, value: undefined };
    },
  };
}

function isNodeStream(
  source: object,
): source is { on(event: string, listener: () => void): void; destroy(): void } {
  return "on" in source && "destroy" in source && "pipe" in source;
}

export class Feed {
  readonly async: boolean;
  /** Items still to come, where the source has a length. */
  left: number | undefined;
  /** An asynchronous source has been asked for an item. */
  pending = false;
  private readonly source: Iterable<unknown> | AsyncIterable<unknown>;
  private readonly intake: Intake;
  private readonly done: (failure?: { error: unknown }) => void;
  private iterator: AnyIterator | undefined;
  private over = false;
  /** An ordinary array is read by index, which saves an object per item. */
  private readonly array: unknown[] | undefined;
  private at = 0;

  constructor(source: object, intake: Intake, done: (failure?: { error: unknown }) => void) {
    this.source = source as Iterable<unknown>;
    this.async = Symbol.asyncIterator in source;
    this.left = lengthOf(source);
    const ordinary = Array.isArray(source) && source[Symbol.iterator] === Array.prototype.values;
    this.array = ordinary ? source : undefined;
    this.intake = intake;
    this.done = done;
  }

  /** At once, because some sources lose what comes, or throw it at the process, until they are read. */
  open(): void {
    const { source } = this;
    try {
      if (isNodeStream(source)) source.on("error", () => {});
      this.iterator = this.iteratorOf();
    } catch (error) {
      this.end({ error });
    }
  }

  private iteratorOf(): AnyIterator {
    const { source } = this;
    if (!(Symbol.asyncIterator in source)) return source[Symbol.iterator]();
    return "getReader" in source
      ? readerOf(source as ReadableStream)
      : source[Symbol.asyncIterator]();
  }

  /** Takes up to `most` items now, or asks for one. Gives the number taken. */
  pull(most: number, sink: Sink): number {
    let taken = 0;
    try {
      const iterator = this.iterator!;
      if (this.async) {
        if (this.pending) return 0;
        Promise.resolve(iterator.next()).then(this.onStep, this.onError);
        this.pending = true;
        return 0;
      }
      const { array } = this;
      for (let more = true; more && taken < most && !this.over;) {
        const step = array ? undefined : iterator.next() as IteratorResult<unknown>;
        if (array ? this.at >= array.length : step!.done) this.end();
        else {
          taken++;
          more = sink.offer(array ? array[this.at++] : step!.value);
        }
      }
    } catch (error) {
      this.end({ error });
    }
    if (this.left !== undefined) this.left = Math.max(0, this.left - taken);
    return taken;
  }

  private readonly onStep = (step: IteratorResult<unknown>): void => {
    this.pending = false;
    if (typeof step !== "object" || step === null) {
      return this.onError(new TypeError(`The source's next() gave ${show(step)}`));
    }
    if (step.done) return this.end();
    // An item that comes just after a stop has been taken from the source, so it is not let go.
    if (this.intake.arrived(step.value) && !this.over) this.pull(1, this.intake);
  };

  private readonly onError = (error: unknown): void => {
    this.pending = false;
    this.end({ error });
  };

  end(failure?: { error: unknown }): void {
    if (this.over) return;
    this.over = true;
    this.intake.fed(this);
    this.done(failure);
  }

  /** Closes the source. Resolves once it is closed, unless it is busy with a request. */
  async close(failure?: { error: unknown }): Promise<void> {
    const { source, pending } = this;
    this.end(failure);
    // The source may be what called this, and a running generator cannot be closed.
    await undefined;
    const closing = (async () => {
      // A Node stream's iterator closes only once it has been started and its request is answered.
      if (isNodeStream(source)) source.destroy();
      await this.iterator?.return?.();
    })().catch(() => {});
    if (pending) await Promise.race([closing, new Promise<void>(defer)]);
    else await closing;
  }
}
