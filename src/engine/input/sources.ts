/** The sources of a run. It decides how many items to pull in a round, and by which path. */
import { StageMetrics } from "../../metrics/stage_metrics.ts";
import { Burst } from "../burst.ts";
import type { Node, NodeHost } from "../nodes/node.ts";
import { StageNode } from "../nodes/stage.ts";
import { type SourceListener, SourceReader } from "./source_reader.ts";

/** The most inputs admitted in one round, which then takes under a millisecond. */
export const MAX_ADMITTED = 2048;
/** Reading an array runs no code of the user's, so its bursts may be this many times as long. */
const ARRAY_BURST = 4;

/** Takes the items of a source past the queues. */
export interface FastPath {
  /** Takes what is due, within `space`. False if the items have to go the ordinary way. */
  pull(source: SourceReader, space: number): boolean;
  /** It takes an asynchronous source too. */
  readonly collects?: boolean;
  /** Takes an item of such a source, and tells whether to ask for the next. Undefined if it takes none now. */
  collect?(value: unknown): boolean | undefined;
  /** Gives the items that it has taken and not sent to the ordinary way, since another comes after them. */
  giveBack?(): void;
  sourceEnded?(): void;
}

export interface SourcesHost extends Pick<NodeHost, "loop" | "order"> {
  readonly nodes: readonly Node[];
  /** Some stage could call `ctx.push`. */
  readonly feedsBack: boolean;
}

interface Entrance extends SourceListener {
  readonly received: number;
  readonly pendingPushes: number;
}

const isAwaited = (source: SourceReader): boolean => source.awaited;

export class Sources {
  /** The sources' times, as those of a stage with one slot. */
  readonly metrics = new StageMetrics();
  readonly burst: Burst = new Burst((time, calls, untimed) =>
    this.metrics.countBurst(time, calls, untimed)
  );
  /** Sources that are being closed. */
  readonly closing: Promise<void>[] = [];
  private readonly host: SourcesHost;
  private readonly entrance: Entrance;
  private fastPath: FastPath | undefined = undefined;
  private readers: SourceReader[] = [];
  private turn = 0;
  private closed = false;

  constructor(host: SourcesHost, entrance: Entrance) {
    this.host = host;
    this.entrance = entrance;
  }

  /** The sources that have not ended. */
  get size(): number {
    return this.readers.length;
  }

  /** The items still to come, if every source knows. */
  get left(): number | undefined {
    const left = this.readers.reduce((sum, { left }) => sum + (left ?? NaN), 0);
    return Number.isNaN(left) ? undefined : left;
  }

  /** Some source has been asked for an item and has not answered. */
  get awaited(): boolean {
    return this.readers.some(isAwaited);
  }

  useFastPath(fastPath: FastPath | undefined): void {
    this.fastPath = fastPath;
  }

  add(source: object, done: (failure?: { error: unknown }) => void): void {
    const reader: SourceReader = new SourceReader(source, this.entrance, (failure) => {
      this.readers = this.readers.filter((other) => other !== reader);
      this.fastPath?.sourceEnded?.();
      this.host.loop.wake();
      done(failure);
    });
    this.readers = [...this.readers, reader];
    reader.open();
    if (this.closed) this.close();
    this.host.loop.wake();
  }

  collect(value: unknown): boolean | undefined {
    return this.fastPath?.collect?.(value);
  }

  /** Lets the items that a fast path has taken get their indexes before the next input does. */
  giveBack(): void {
    this.fastPath?.giveBack?.();
  }

  /** A source that is added later is closed at once. */
  close(failure?: { error: unknown }): void {
    this.closed = true;
    for (const reader of this.readers) this.closing.push(reader.close(failure));
  }

  /** Pulls up to `space` items. */
  pull(space: number): void {
    const { readers, burst, entrance, host, host: { order, loop } } = this;
    if (readers.every(isAwaited)) return;
    const source = readers[0]!;
    const mayBypass = (!source.async || this.fastPath?.collects) && entrance.received > 0 &&
      entrance.pendingPushes === 0 && readers.length === 1;
    if (mayBypass && this.fastPath?.pull(source, space)) return;
    // Before a cheap stage a long queue gains nothing, and its entries would outlive garbage collections.
    const first = host.nodes[0]!.onlyOutput;
    if (first instanceof StageNode && first.hasQueuedWork && !source.async) return;

    // The items of a short array get their indexes before any item that is fed back.
    const sized = source.left !== undefined;
    const atOnce = entrance.received === 0 && sized && host.feedsBack;
    const most = Math.min(
      space,
      atOnce ? MAX_ADMITTED : sized ? ARRAY_BURST * burst.size : burst.size,
    );
    const { size } = order;
    const began = burst.begin(sized ? 1 : most);
    let taken = 0;
    this.turn++;
    for (let i = 0; i < readers.length && taken < most; i++) {
      taken += readers[(this.turn + i) % readers.length]!.pull(most - taken, entrance);
    }
    burst.end(began, taken);
    // A synchronous source fills the room before an asynchronous one has answered once.
    if (readers.length > 1) { for (const reader of readers) reader.fallBehind(taken, space); }
    if (taken > 0 && (taken < space || order.size < size + taken)) loop.wake();
  }
}
