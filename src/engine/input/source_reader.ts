/** Pulls one source, no faster than there is room. */
import { show } from "../../errors.ts";
import { refuse } from "../../plan/rules.ts";
import { defer } from "../../runtime/host.ts";
import {
  isMap,
  isNodeStream,
  isPromise,
  isSet,
  markHandled,
  type NodeStream,
  tagOf,
} from "../../util/realm.ts";
import { slicer } from "../time_slicer.ts";

const ignore = (): void => {};

type AnyIterator = Iterator<unknown> | AsyncIterator<unknown>;

/** What takes the items of a synchronous source. */
export interface SourceSink {
  /** Tells whether the burst may go on. */
  offer(value: unknown): boolean;
  /** Takes at least one of these items of an array, from the first on, and gives their number. */
  offerAll(array: readonly unknown[], from: number, end: number): number;
}

export interface SourceListener extends SourceSink {
  /**
   * An asynchronous source gives an item. Tells whether to ask for the next at once. `isBehind` tells
   * that other sources have had more than their share.
   */
  arrived(value: unknown, isBehind: boolean): boolean;
}

/** Throws for what is no source. One that is loses nothing from now on, however late it is read. */
export function acceptSource(source: unknown): void {
  if (tagOf(source) === "String") {
    refuse(
      "read the source",
      `a string would be taken letter by letter, got ${show(String(source))}. Put it in an array`,
    );
  }
  const methods = Object(source);
  if (typeof (methods[Symbol.asyncIterator] ?? methods[Symbol.iterator]) === "function") {
    if (isNodeStream(methods)) hold(methods);
    return handleRejections(source);
  }
  const hint = isPromise(source) ? ". Await it first" : "";
  refuse(
    "read the source",
    `it must be an iterable, an async iterable or a ReadableStream, got ${show(source)}${hint}`,
  );
}

/**
 * A stream throws an error that nobody listens for at the process. Its data is lost while it flows to
 * another listener, and a child's output is discarded at its exit unless somebody has begun to read.
 */
function hold(stream: NodeStream): void {
  stream.on("error", ignore);
  // Other streams are left unread, since objects may be consumed by it, and Deno cannot end a read of stdin.
  const mayBeOutput = stream.readableObjectMode === false && stream.fd !== 0;
  if (stream.readableFlowing || mayBeOutput) stream.on("readable", ignore);
  else stream.once("resume", () => stream.on("readable", ignore));
}

/** A promise among the items may reject long before a stage awaits it, which is that item's failure. */
function handleRejections(source: unknown): void {
  const items = isSet(source) ? [...source] : Array.isArray(source) ? source : [];
  for (let i = 0; i < items.length; i++) if (typeof items[i] === "object") markHandled(items[i]);
}

/** The number of items in a source that knows it. */
function lengthOf(source: object): number | undefined {
  if (isSet(source) || isMap(source)) return source.size;
  return Array.isArray(source) || ArrayBuffer.isView(source) ? (source as []).length : undefined;
}

/** A stream's own iterator cannot be closed while it waits for a value. Its reader can. */
function streamIterator(stream: ReadableStream): AsyncIterator<unknown> {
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

export class SourceReader {
  readonly async: boolean;
  /** Items still to come, where the source has a length. */
  left: number | undefined;
  /** An asynchronous source has been asked for an item. */
  awaited = false;
  private readonly source: Iterable<unknown> | AsyncIterable<unknown>;
  private readonly listener: SourceListener;
  private readonly done: (failure?: { error: unknown }) => void;
  private iterator: AnyIterator | undefined;
  private over = false;
  /** The items that synchronous sources have given while this one was awaited, less its own. */
  private behind = 0;
  /** An ordinary array is read by index, which saves an object per item. */
  private readonly array: unknown[] | undefined;
  private at = 0;

  constructor(
    source: object,
    listener: SourceListener,
    done: (failure?: { error: unknown }) => void,
  ) {
    this.source = source as Iterable<unknown>;
    this.async = Symbol.asyncIterator in source;
    this.left = lengthOf(source);
    const ordinary = Array.isArray(source) && source[Symbol.iterator] === Array.prototype.values;
    this.array = ordinary ? source : undefined;
    this.listener = listener;
    this.done = done;
  }

  /** At once, because some sources, such as `readline`, lose what comes until they have an iterator. */
  open(): void {
    try {
      this.iterator = this.iteratorOf();
    } catch (error) {
      this.end({ error });
    }
  }

  private iteratorOf(): AnyIterator {
    const { source } = this;
    if (!(Symbol.asyncIterator in source)) return source[Symbol.iterator]();
    return "getReader" in source
      ? streamIterator(source as ReadableStream)
      : source[Symbol.asyncIterator]();
  }

  /** Takes up to `most` items now, or asks for one. Gives the number taken. */
  pull(most: number, sink: SourceSink): number {
    let taken = 0;
    try {
      const iterator = this.iterator!;
      if (this.async) {
        if (this.awaited) return 0;
        Promise.resolve(iterator.next()).then(this.onStep, this.onError);
        this.awaited = true;
        return 0;
      }
      const { array } = this;
      if (array !== undefined) {
        const end = Math.min(array.length, this.at + most);
        this.at += taken = this.at < end ? sink.offerAll(array, this.at, end) : 0;
        if (this.at >= array.length) this.end();
      }
      for (let more = array === undefined; more && taken < most && !this.over;) {
        const { done, value } = iterator.next() as IteratorResult<unknown>;
        if (done) this.end();
        else {
          taken++;
          markHandled(value);
          more = sink.offer(value) && slicer.tick();
        }
      }
    } catch (error) {
      this.end({ error });
    }
    if (this.left !== undefined) this.left = Math.max(0, this.left - taken);
    return taken;
  }

  /** Other sources have taken this much of the room. It may catch up by at most `room` items. */
  fallBehind(taken: number, room: number): void {
    if (this.awaited && this.behind < room) this.behind = Math.min(this.behind + taken, room);
  }

  private readonly onStep = (step: IteratorResult<unknown>): void => {
    this.awaited = false;
    if (typeof step !== "object" || step === null) {
      return this.onError(new TypeError(`The source's next() gave ${show(step)}`));
    }
    if (step.done) return this.end();
    markHandled(step.value);
    // An item that comes just after a stop has been taken from the source, so it is not let go.
    const more = this.listener.arrived(step.value, this.behind > 0 && --this.behind > 0);
    if (more && !this.over) this.pull(1, this.listener);
  };

  private readonly onError = (error: unknown): void => {
    this.awaited = false;
    this.end({ error });
  };

  end(failure?: { error: unknown }): void {
    if (this.over) return;
    this.over = true;
    this.done(failure);
  }

  /** Closes the source. Resolves once it is closed, unless it is busy with a request. */
  async close(failure?: { error: unknown }): Promise<void> {
    const { source, awaited } = this;
    this.end(failure);
    // The source may be what called this, and a running generator cannot be closed.
    await undefined;
    const closing = (async () => {
      // A Node stream's iterator closes only once it has been started and its request is answered.
      if (isNodeStream(source)) source.destroy();
      await this.iterator?.return?.();
    })().catch(() => {});
    if (awaited) await Promise.race([closing, new Promise<void>(defer)]);
    else await closing;
  }
}
