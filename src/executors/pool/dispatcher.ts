/** Owns the calls that wait for a worker, and decides which worker gets which, and when. */
import { FULL_MESSAGE_BYTES } from "../../codec/packer.ts";
import { hasTransfers, transfersOf } from "../../codec/transfer.ts";
import { packerFor } from "../../codec/values.ts";
import type { StageSpec } from "../../plan/plan.ts";
import { noteGarbage } from "../../runtime/garbage.ts";
import { defer, realTime } from "../../runtime/host.ts";
import {
  ANY_WORKER,
  type Call,
  type CallRange,
  type ExecutorHost,
  type RangePort,
} from "../executor.ts";
import { CallQueue } from "./call_queue.ts";
import { MessageSizer } from "./message_sizer.ts";
import {
  MAX_SHARE,
  mayMoveItems,
  mayQueueMovedItems,
  maySendAhead,
  mayWaitForRoom,
  memoryShare,
  slotsPerWorker,
} from "./stage_rules.ts";
import type { Supervisor, WorkerSlot } from "./supervisor.ts";
import type { WorkerHandle } from "./worker_handle.ts";

/** Calls taken beyond the workers' needs, so that one worker's keys do not starve the others. */
const MAX_PINNED_BACKLOG = 1024;

const heldIn = ({ workers }: WorkerSlot): number => workers.at(-1)?.calls.size ?? 0;

/** False, with every buffer left as it was, if one of them cannot move by postMessage. */
function tryPosting(buffers: ArrayBuffer[], post: () => void): boolean {
  // postMessage would keep a buffer resizable, and Deno's takes one that is listed twice.
  if (new Set(buffers).size < buffers.length || buffers.some(({ resizable }) => resizable)) {
    return false;
  }
  try {
    post();
    return true;
  } catch {
    return false;
  }
}

export interface DispatchHooks {
  /** Whether a message may go to the worker in this slot now. If not, `change` is called when it may. */
  claim(slot: number): boolean;
  /** Whether the next message to this worker is to go on through later stages. */
  chains(worker: WorkerHandle): boolean;
  /** Follows every message, with the milliseconds that it took to send. */
  sent(time: number): void;
}

export class Dispatcher implements RangePort {
  readonly sizer: MessageSizer;
  private readonly spec: StageSpec;
  private readonly host: ExecutorHost;
  private readonly supervisor: Supervisor;
  private readonly concurrency: number;
  private readonly moves: boolean;
  private readonly mayQueueMoved: boolean;
  private readonly waitsForRoom: boolean;
  private readonly hooks: DispatchHooks;
  /** The calls that may go to any worker, and for each worker those of its keys. */
  private readonly shared = new CallQueue();
  private readonly pinned: CallQueue[];
  /** Calls that get a worker to themselves, to find out whether they are the ones to blame. */
  private suspects: WeakSet<Call> | undefined;
  private isRecalled: ((call: Call) => boolean) | undefined;
  private metMovedItem = false;
  /** Some buffer could not be left to postMessage, so each is now detached as it is packed. */
  private metUnpostable = false;
  /** Above 0 while calls must not be given out. */
  private holds = 0;
  private deferred = false;

  constructor(
    spec: StageSpec,
    host: ExecutorHost,
    supervisor: Supervisor,
    hooks: DispatchHooks,
  ) {
    this.spec = spec;
    this.host = host;
    this.supervisor = supervisor;
    this.hooks = hooks;
    this.concurrency = slotsPerWorker(spec);
    this.moves = mayMoveItems(spec, host);
    this.mayQueueMoved = mayQueueMovedItems(spec, host);
    this.waitsForRoom = mayWaitForRoom(spec);
    this.pinned = supervisor.slots.map(() => new CallQueue());
    // Each worker holds up to two messages, and all of them count against the stage's queue.
    const largest = maySendAhead(spec) ? host.queueSize / spec.workers / 2 : 0;
    this.sizer = new MessageSizer(this.concurrency, largest);
  }

  get capacity(): number {
    const { pinned, supervisor: { slots } } = this;
    const moved = this.metMovedItem && this.queuesMoved ? 2 * this.sizer.movedSize : 0;
    const wanted = slots.length * Math.max(this.sizer.depth, moved);
    if (!this.spec.key) return wanted;
    const starved = slots.some((slot, i) => pinned[i]!.size + heldIn(slot) < this.concurrency);
    const waiting = starved ? pinned.reduce((sum, { size }) => sum + size, 0) : 0;
    return wanted + Math.min(waiting, MAX_PINNED_BACKLOG);
  }

  /** A pool's workers may turn from threads to subprocesses in the middle of a run. */
  private get queuesMoved(): boolean {
    return this.mayQueueMoved && this.supervisor.place === "thread";
  }

  /** It has calls that any worker could be sent now. */
  get needsWorker(): boolean {
    const first = this.shared.peek();
    return first !== undefined && this.hasRoomFor(first);
  }

  /** With `alone`, the call may be what brought a worker down. */
  enqueue(call: Call, alone = false, hadStarted = false): void {
    if (alone) (this.suspects ??= new WeakSet()).add(call);
    if (hadStarted && call.interrupted?.()) return;
    if (this.isRecalled?.(call)) return call.recalled();
    this.queueOf(call).add(call);
  }

  /** Tells whether the call was still waiting here. */
  remove(call: Call): boolean {
    return this.queueOf(call).remove((other) => other === call).length > 0;
  }

  recall(match: (call: Call) => boolean): void {
    this.isRecalled = match;
    const calls = [this.shared, ...this.pinned].flatMap((queue) => queue.remove(match));
    for (const call of calls) call.recalled();
  }

  flush(): void {
    if (this.holds > 0 || this.deferred) return;
    const { size } = this.sizer;
    const isBusy = (slot: WorkerSlot) =>
      slot.workers.length === 1 && heldIn(slot) >= this.concurrency;
    if (size === 1 || this.shared.size >= size || !this.supervisor.slots.every(isBusy)) {
      return this.dispatch();
    }
    // Busy workers lose nothing if the calls of this turn of the event loop travel together.
    this.deferred = true;
    defer(() => {
      this.deferred = false;
      this.dispatch();
    });
  }

  /** Settling a call makes a policy bring the next, which should leave with others and not alone. */
  change(apply: (() => void) | undefined): void {
    this.holding(() => apply?.());
    this.dispatch();
  }

  /** Gives out no calls until the promise, which must not reject, has resolved. */
  holdUntil(done: Promise<unknown>): void {
    this.holds++;
    done.then(() => this.change(() => this.holds--));
  }

  rangeSize(long: boolean): number | undefined {
    const worker = this.metMovedItem || this.isRecalled ? undefined : this.idlestWorker();
    const size = worker &&
      this.sizer.rangeFor(worker.calls.size, this.host.fastPaths?.bulkDispatch === true, long);
    return size && this.shared.size > 0 ? 0 : size;
  }

  get shortestRange(): number {
    return this.sizer.shortestRange;
  }

  runRange(range: CallRange): void {
    const began = realTime();
    const { values } = range;
    const worker = this.idlestWorker();
    if (
      worker && !this.isRecalled && !(hasTransfers() && values.some((value) => this.isMoved(value)))
    ) {
      const packer = packerFor(worker.session.medium, false, this.spec);
      let count = 0;
      while (count < values.length && packer.add(values[count++]));
      const packed = packer.finish();
      this.sent(count, packed.size, began);
      if (count === values.length && !packed.refused) {
        return worker.calls.sendRange(range, packed, this.hooks.chains(worker));
      }
    }
    while (range.size > 0) this.enqueue(range.shift());
    this.flush();
  }

  /** Undefined unless nothing is amiss with any worker. */
  private idlestWorker(): WorkerHandle | undefined {
    let idlest: WorkerHandle | undefined;
    let slot = 0;
    for (const { number, workers: [worker, successor] } of this.supervisor.slots) {
      if (!worker?.isHealthy || successor) return undefined;
      if (!idlest || worker.calls.size < idlest.calls.size) [idlest, slot] = [worker, number];
    }
    return this.supervisor.closed || !this.hooks.claim(slot) ? undefined : idlest;
  }

  private hasRoomFor(call: Call): boolean {
    return !this.waitsForRoom || this.host.position?.hasRoomFor(call) !== false;
  }

  private isMoved(value: unknown): boolean {
    return this.moves && typeof value === "object" && transfersOf(value) !== undefined;
  }

  private queueOf({ worker }: Call): CallQueue {
    return worker === ANY_WORKER ? this.shared : this.pinned[worker]!;
  }

  private holding(action: () => void): void {
    this.holds++;
    try {
      action();
    } finally {
      this.holds--;
    }
  }

  private dispatch(): void {
    const { supervisor, supervisor: { slots } } = this;
    if (this.holds > 0 || supervisor.closed) return;
    this.holding(() => {
      // Workers with a free slot come first, and then the next message for each of the busy ones.
      for (let i = 0; i < slots.length; i++) this.serve(i, true);
      for (let more = true; more;) {
        more = false;
        for (let i = 0; i < slots.length; i++) more = this.serve(i, false) || more;
      }
    });
  }

  /** Sends at most one message to the worker in this slot, and tells whether it took any calls. */
  private serve(number: number, onlyIfFree: boolean): boolean {
    const { concurrency, supervisor, shared } = this;
    const slot = supervisor.slots[number]!;
    supervisor.stopFinished(slot);
    const queue = this.pinned[number]!.size > 0 ? this.pinned[number]! : shared;
    const first = queue.peek();
    if (first === undefined || supervisor.closed || !this.hasRoomFor(first)) return false;

    let held = 0;
    for (const { calls, retiring } of slot.workers) {
      held += calls.occupied(first.sequence) - (retiring ? calls.abandoned.size : 0);
    }
    const worker = supervisor.workerFor(slot, held, {
      calls: queue === shared ? queue.size : Infinity,
      concurrency,
      mayStart: !onlyIfFree,
    });
    const moved = this.isMoved(first.value);
    this.metMovedItem ||= moved;
    // Behind the calls of another message, moved buffers could be stuck for long.
    if (worker === undefined || held >= concurrency && (onlyIfFree || moved)) return false;
    const memory = memoryShare(this.spec, first.value);
    if (held >= concurrency && memory > MAX_SHARE.waiting) return false;
    const { calls } = worker;
    const alone = this.suspects?.has(first) || memory > MAX_SHARE.besideOthers;
    if ((alone || worker.runsIsolatedCall) && calls.occupied(first.sequence) > 0) return false;

    // Near the end of the input, what a busy worker would be given is better left for another.
    const share = queue === shared ? this.levelShare(held) : Infinity;
    const lends = calls.pausedGenerators > 0;
    const mayQueue = slot.workers.length === 1 && !worker.stuck && !lends;
    const count = this.sizer.callsFor(held, queue.size, share, mayQueue);
    if (count <= 0 || !this.hooks.claim(number)) return false;
    if (alone) worker.isolateNext();
    const left = worker.session.lease.allowance;
    const together = this.queuesMoved && !supervisor.ready!.generates && calls.size === 0;
    const most = !moved ? count : together ? Math.min(this.sizer.movedSize, share) : 1;
    this.send(worker, queue, alone || lends ? 1 : Math.min(most, left), moved);
    return true;
  }

  /** The calls that bring a worker level with the others. */
  private levelShare(held: number): number {
    const { slots } = this.supervisor;
    const total = slots.reduce((sum, slot) => sum + heldIn(slot), this.shared.size);
    return Math.ceil(total / slots.length) - held;
  }

  /** A message closes at `most` calls, when it is full, or at an item that cannot cross. */
  private send(worker: WorkerHandle, queue: CallQueue, most: number, moved: boolean): void {
    const began = realTime();
    const { medium } = worker.session;
    const posts = moved && most > 1 && medium === "thread" && !this.metUnpostable;
    const packer = packerFor(medium, posts ? "when posted" : moved, this.spec);
    const calls: Call[] = [];
    let next: Call | undefined;
    do {
      const call = queue.shift();
      calls.push(call);
      const hasRoom = packer.add(call.value) || moved;
      next = calls.length < most && hasRoom && !packer.hasRefused ? queue.peek() : undefined;
    } while (next !== undefined && this.mayFollow(next, moved));

    const packed = packer.finish();
    const [refusal] = packed.refused?.values() ?? [];
    const refused = refusal && calls.pop()!;
    if (calls.length > 0) {
      const urgent = moved ? calls.length === 1 : !this.sizer.sendsAhead;
      const manner = { urgent, moved, chained: !moved && this.hooks.chains(worker) };
      const send = () => worker.calls.send(calls, packed, manner);
      if (!posts) send();
      else if (!tryPosting(packed.transfer, send)) {
        this.metUnpostable = true;
        for (const call of calls) queue.add(call);
      }
      this.sent(calls.length, packed.size, began);
    }
    refused?.reject(refusal!);
  }

  private mayFollow(call: Call, moved: boolean): boolean {
    return this.isMoved(call.value) === moved && !this.suspects?.has(call) &&
      memoryShare(this.spec, call.value) <= MAX_SHARE.waiting;
  }

  private sent(calls: number, bytes: number, began: number): void {
    this.sizer.sent(calls, bytes);
    if (bytes > calls * FULL_MESSAGE_BYTES / 2) noteGarbage(bytes);
    this.hooks.sent(realTime() - began);
  }
}
