/** The executor for a stage with `workers`: decides which worker gets which calls, and when. */
import { attemptsOf } from "../../plan/options.ts";
import type { StageSpec } from "../../plan/plan.ts";
import { defer } from "../../runtime/host.ts";
import { maySpawn } from "../../runtime/isolation.ts";
import { FULL, type ReportMessage } from "../../worker/protocol.ts";
import { transfersOf } from "../../worker/wire/transfer.ts";
import { unpack } from "../../worker/wire/values.ts";
import type { Call, Executor, ExecutorHost } from "../executor.ts";
import { CallQueue } from "./call_queue.ts";
import { type ConvoyHost, Convoys, takesConvoys } from "./convoys.ts";
import { Crew, type Seat } from "./crew.ts";
import { isolationFor, slotsPerWorker } from "./launch.ts";
import type { Member } from "./member.ts";
import { Pace, weigh } from "./pace.ts";
import { sendCalls } from "./sending.ts";

export function createPool(spec: StageSpec, host: ExecutorHost): Executor {
  return new Pool(spec, host);
}

/** Milliseconds between looks at the boards of busy workers. */
const WATCH = 20;
/** Calls taken beyond the workers' needs, so that a busy lane does not starve the others. */
const LANE_BACKLOG = 1024;

class Pool implements Executor, ConvoyHost {
  readonly slots: number;
  readonly cost = { work: 0, copy: 0 };
  readonly convoys: Convoys | undefined;
  private readonly spec: StageSpec;
  private readonly concurrency: number;
  readonly crew: Crew;
  readonly pace: Pace;
  /** The calls that may go to any worker. */
  readonly shared = new CallQueue();
  /** Whether buffers that `transfer` marked are moved; an item that may be needed again is copied. */
  private readonly moves: boolean;
  /** Moved items may wait behind each other: a thread that nobody kills returns them as it dies. */
  private readonly movesChunks: boolean;
  /** A moved item has been sent. */
  private moving = false;
  /** Calls that get a worker to themselves, to find out whether they are the ones to blame. */
  private suspects: WeakSet<Call> | undefined;
  /** A call with a timeout has been seen. */
  private timed = false;
  /** Above 0 while calls must not be given out. */
  private holds = 0;
  private deferred = false;
  private watcher: ReturnType<typeof setInterval> | undefined;

  constructor(spec: StageSpec, host: ExecutorHost) {
    const concurrency = this.concurrency = slotsPerWorker(spec);
    const timeouts = spec.timeout !== undefined && spec.timeout !== Infinity;
    this.spec = spec;
    this.slots = spec.workers * concurrency;
    // These two policies decide when a call may start, so it cannot wait in a worker afterwards.
    const largest = spec.rateLimit || spec.breaker ? 0 : host.queueSize / spec.workers / 2;
    this.pace = new Pace(concurrency, largest);
    const retries = attemptsOf(spec.retry) > 1;
    const killable = timeouts || host.itemTimeouts || spec.maxMemory !== undefined;
    this.moves =
      !(retries || spec.fallback || spec.cache || spec.filter || concurrency > 1 && killable);
    this.movesChunks = this.moves && !killable && concurrency === 1 && !spec.key &&
      spec.isolation !== "process";
    this.convoys = takesConvoys(spec) ? new Convoys(this) : undefined;
    this.crew = new Crew(spec, host, isolationFor(spec, timeouts), {
      report: (member, report) => this.receive(member, report),
      back: (call, alone) => {
        if (alone) (this.suspects ??= new WeakSet()).add(call);
        this.enqueue(call);
      },
      change: (apply) => this.change(apply),
    });
  }

  get place(): string {
    return this.crew.place;
  }

  get generates(): boolean {
    return this.crew.ready?.generates ?? false;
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

  open(): Promise<void> {
    return this.crew.open();
  }

  run(call: Call): void {
    if (call.timeout !== Infinity && !this.timed) this.firstTimeout();
    this.enqueue(call);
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

  resume(call: Call): void {
    for (const { members } of this.crew.seats) {
      for (const { ledger } of members) ledger.resume(call);
    }
  }

  cancel(call: Call, reason: unknown): void {
    if (this.queueOf(call).remove(call)) return;
    this.crew.members.some((member) => member.cancel(call, reason));
  }

  close(reason?: unknown): Promise<void> {
    clearInterval(this.watcher);
    return this.crew.close(reason);
  }

  private queueOf(call: Call): CallQueue {
    return call.lane < 0 ? this.shared : this.crew.seats[call.lane]!.lane;
  }

  private enqueue(call: Call): void {
    this.queueOf(call).add(call);
  }

  /** A thread that cannot be killed can interrupt a synchronous function, but not an async one. */
  private firstTimeout(): void {
    const { crew } = this;
    this.timed = true;
    if (!crew.ready?.awaits || isolationFor(this.spec, true) === crew.place || !maySpawn()) return;
    this.holds++;
    crew.relocate("process").catch((error) => crew.fail(error)).then(() => {
      this.holds--;
      this.dispatch();
    });
  }

  private allBusy(): boolean {
    for (const { members } of this.crew.seats) {
      if (members.length !== 1 || members[0]!.ledger.calls.size < this.concurrency) return false;
    }
    return true;
  }

  /** Settling a call makes the engine bring the next, which should leave in a chunk and not alone. */
  private change(apply: (() => void) | undefined): void {
    this.holds++;
    try {
      apply?.();
    } finally {
      this.holds--;
    }
    this.dispatch();
  }

  private receive(member: Member, report: ReportMessage): void {
    const [, , , finished, work, copy, size, clock] = report;
    if (this.timed) member.heard(clock);
    this.cost.work += work;
    this.cost.copy += copy;
    if (finished > 0) {
      member.useful = true;
      member.stuck = false;
      this.pace.measured(finished, work + (finished > 1 ? copy : 0), size);
    }
    this.change(() => {
      const began = performance.now();
      const values = unpack(report[1]);
      this.cost.copy += performance.now() - began;
      if (member.ledger.settle(report, values) > 0 && finished === 0) member.stuck = true;
      member.releaseVerdicts();
    });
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
    if (moved && this.convoys) this.convoys.closed = true;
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
      this.moving = this.movesChunks && !this.generates && ledger.calls.size === 0;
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

  sent(calls: number, bytes: number, began: number): void {
    this.pace.sent(calls, bytes);
    this.cost.copy += performance.now() - began;
    this.watcher ??= setInterval(() => this.watch(), WATCH);
  }

  isMoved(value: unknown): boolean {
    return this.moves && typeof value === "object" && transfersOf(value) !== undefined;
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

  private watch(): void {
    const busy = this.crew.members.filter(({ ledger }) =>
      ledger.calls.size + ledger.ghosts.size > 0
    );
    if (busy.length === 0) {
      clearInterval(this.watcher);
      this.watcher = undefined;
    }
    const shareable = this.concurrency === 1 && this.slots > 1 && !this.spec.key;
    this.change(() => {
      for (const member of busy) {
        member.inspect(this.timed, shareable);
        member.releaseVerdicts();
      }
    });
  }
}
