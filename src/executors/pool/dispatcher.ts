/** Decides which worker of a pool gets which calls, and when. */
import { attemptsOf } from "../../plan/options.ts";
import type { StageSpec } from "../../plan/plan.ts";
import { defer } from "../../runtime/host.ts";
import { FULL } from "../../protocol/messages.ts";
import { transfersOf } from "../../codec/transfer.ts";
import type { Call, ExecutorHost } from "../executor.ts";
import { CallQueue } from "./call_queue.ts";
import type { Crew, Seat } from "./crew.ts";
import { hasTimeout, slotsPerWorker } from "./launch.ts";
import { Pace, weigh } from "./pace.ts";
import { sendCalls } from "./sending.ts";

/** Calls taken beyond the workers' needs, so that a busy lane does not starve the others. */
const LANE_BACKLOG = 1024;

export class Dispatcher {
  readonly crew: Crew;
  readonly pace: Pace;
  /** The calls that may go to any worker. */
  readonly shared = new CallQueue();
  /** It has met an item whose buffers are to be moved. */
  metMoved = false;
  private readonly spec: StageSpec;
  private readonly concurrency: number;
  private readonly onSent: (time: number) => void;
  /** Whether buffers that `transfer` marked are moved; an item that may be needed again is copied. */
  private readonly moves: boolean;
  /** Moved items may wait behind each other: a thread that nobody kills returns them as it dies. */
  private readonly movesChunks: boolean;
  /** A moved item has been sent. */
  private moving = false;
  /** Calls that get a worker to themselves, to find out whether they are the ones to blame. */
  private suspects: WeakSet<Call> | undefined;
  /** Above 0 while calls must not be given out. */
  private holds = 0;
  private deferred = false;

  /** `onSent` follows every chunk, with the milliseconds that it took to send. */
  constructor(spec: StageSpec, host: ExecutorHost, crew: Crew, onSent: (time: number) => void) {
    const concurrency = this.concurrency = slotsPerWorker(spec);
    this.spec = spec;
    this.crew = crew;
    this.onSent = onSent;
    // These two policies decide when a call may start, so it cannot wait in a worker afterwards.
    const largest = spec.rateLimit || spec.breaker ? 0 : host.queueSize / spec.workers / 2;
    this.pace = new Pace(concurrency, largest);
    const retries = attemptsOf(spec.retry) > 1;
    const killable = hasTimeout(spec) || host.itemTimeouts ||
      spec.maxMemory !== undefined;
    this.moves =
      !(retries || spec.fallback || spec.cache || spec.filter || concurrency > 1 && killable);
    this.movesChunks = this.moves && !killable && concurrency === 1 && !spec.key &&
      spec.isolation !== "process";
  }

  get capacity(): number {
    const { seats } = this.crew;
    const wanted = seats.length *
      Math.max(this.pace.depth, this.moving ? 2 * this.pace.movedChunk : 0);
    if (!this.spec.key) return wanted;
    let waiting = 0;
    for (const { lane } of seats) waiting += lane.size;
    const starved = seats.some(({ lane, members }) =>
      lane.size + (members.at(-1)?.ledger.calls.size ?? 0) < this.concurrency
    );
    return wanted + (starved ? Math.min(waiting, LANE_BACKLOG) : 0);
  }

  /** With `alone`, the call may be what brought a worker down. */
  enqueue(call: Call, alone = false): void {
    if (alone) (this.suspects ??= new WeakSet()).add(call);
    this.queueOf(call).add(call);
  }

  /** Tells whether the call was still waiting here. */
  remove(call: Call): boolean {
    return this.queueOf(call).remove(call);
  }

  flush(): void {
    if (this.holds > 0 || this.deferred) return;
    // Busy workers lose nothing if the calls of this turn of the event loop travel together.
    if (this.pace.chunk > 1 && this.shared.size < this.pace.chunk && this.allBusy()) {
      this.deferred = true;
      defer(() => {
        this.deferred = false;
        this.dispatch();
      });
    } else this.dispatch();
  }

  /** Settling a call makes the engine bring the next, which should leave in a chunk and not alone. */
  change(apply: (() => void) | undefined): void {
    this.holds++;
    try {
      apply?.();
    } finally {
      this.holds--;
    }
    this.dispatch();
  }

  /** Gives out no calls until the promise, which must not reject, has resolved. */
  holdUntil(done: Promise<unknown>): void {
    this.holds++;
    done.then(() => {
      this.holds--;
      this.dispatch();
    });
  }

  /** A worker has been sent a chunk, which began to be packed at `began`. */
  sent(calls: number, bytes: number, began: number): void {
    this.pace.sent(calls, bytes);
    this.onSent(performance.now() - began);
  }

  isMoved(value: unknown): boolean {
    return this.moves && typeof value === "object" && transfersOf(value) !== undefined;
  }

  private queueOf(call: Call): CallQueue {
    return call.lane < 0 ? this.shared : this.crew.seats[call.lane]!.lane;
  }

  private allBusy(): boolean {
    for (const { members } of this.crew.seats) {
      if (members.length !== 1 || members[0]!.ledger.calls.size < this.concurrency) return false;
    }
    return true;
  }

  private dispatch(): void {
    const { crew } = this;
    if (this.holds > 0 || crew.closed) return;
    this.holds++;
    try {
      // Workers with a free slot come first, and then the next chunk for each of the busy ones.
      for (const seat of crew.seats) this.serve(seat, true);
      for (let more = true; more;) {
        more = false;
        for (const seat of crew.seats) more = this.serve(seat, false) || more;
      }
    } finally {
      this.holds--;
    }
  }

  /** Sends at most one chunk, and tells whether it did. */
  private serve(seat: Seat, onlyIfFree: boolean): boolean {
    const { concurrency, pace, spec } = this;
    const { members } = seat;
    const recycle = spec.recycle ?? Infinity;
    for (const member of members) {
      if (member.ledger.given >= recycle && member.ledger.calls.size === 0) member.retiring = true;
      member.stopIfDone();
    }
    const queue = seat.lane.size > 0 ? seat.lane : this.shared;
    const first = queue.peek();
    if (first === undefined || this.crew.closed) return false;

    let occupied = 0;
    for (const { ledger, retiring } of members) {
      occupied += ledger.occupied(first.order) - (retiring ? ledger.ghosts.size : 0);
    }
    const member = members.at(-1);
    const spent = member !== undefined && member.ledger.given >= recycle;
    if (member === undefined || member.retiring || spent) {
      // A successor starts early only where the old worker's calls might otherwise hold it up.
      const room = occupied < (spent && !member.retiring ? 1 : concurrency);
      if (room && !members.some(({ leaving }) => leaving)) {
        if (member) member.retiring = true;
        this.crew.hire(seat);
      }
      return false;
    }
    const { ledger } = member;
    if (member.life.state !== "ready") return false;
    const free = occupied < concurrency;
    const prefetch = members.length === 1 && !member.stuck && !ledger.stalled;
    const room = (prefetch ? pace.depth : concurrency) - occupied;
    if (!free && (onlyIfFree || 2 * room < pace.chunk)) return false;
    // A worker that has plenty to do has no use for a scrap, which can join its next chunk.
    if (!free && 8 * queue.size < occupied - concurrency) return false;

    const moved = this.isMoved(first.value);
    this.metMoved ||= moved;
    // Near the end of the input, what a busy worker would be given is better left for another.
    const share = queue === this.shared ? this.fairShare(occupied) : Infinity;
    if (share <= 0 && !free) return false;
    const alone = this.suspects?.has(first) === true;
    // Behind another call, moved buffers would be lost with the worker or when handed back.
    if (moved && !free) return false;
    if ((alone || ledger.calls.has(member.sole)) && ledger.occupied(first.order) > 0) return false;
    const calls = [first];
    queue.shift();

    if (alone) member.sole = ledger.next;
    else if (moved) {
      this.moving = this.movesChunks && !this.crew.ready!.generates && ledger.calls.size === 0;
      const most = Math.min(pace.movedChunk, share, recycle - ledger.given);
      if (this.moving) this.fill(calls, queue, most, true);
    } else if (!ledger.stalled) {
      const most = Math.max(pace.chunk, concurrency - occupied);
      this.fill(calls, queue, Math.min(most, room, share, recycle - ledger.given), false);
    }
    const began = performance.now();
    const urgent = moved ? calls.length === 1 : !pace.quick;
    this.sent(calls.length, sendCalls(ledger, calls, moved, urgent), began);
    return true;
  }

  /** The calls that bring a worker level with the others. */
  private fairShare(held: number): number {
    const { seats } = this.crew;
    let total = this.shared.size;
    for (const { members } of seats) total += members.at(-1)?.ledger.calls.size ?? 0;
    return Math.ceil(total / seats.length) - held;
  }

  private fill(calls: Call[], queue: CallQueue, most: number, moved: boolean): void {
    let weight = weigh(calls[0]!.value);
    while (calls.length < most && (moved || weight < FULL)) {
      const call = queue.peek();
      if (call === undefined || this.isMoved(call.value) !== moved || this.suspects?.has(call)) {
        return;
      }
      queue.shift();
      calls.push(call);
      weight += weigh(call.value);
    }
  }
}
