/** The `Run` that users hold: checks what they ask, and passes it to the engine. */
import { type Result, RunError, show, TimeoutError, toError } from "../errors.ts";
import { LISTENERS, PUSH, STOP } from "../plan/options.ts";
import { callback, check, checkValue, oneOf } from "../plan/rules.ts";
import type { Waiting } from "./backlog.ts";
import { durable } from "./dead_letters.ts";
import type { Engine } from "./engine.ts";
import { checkSource } from "./feed.ts";
import { ItemSignals } from "./item_signals.ts";
import { readerOf } from "./reader.ts";
import type { DeadLetters, PushOptions, Run, RunEvents, Source } from "../types/run.ts";
import { snapshot } from "./snapshot.ts";
import type { StageNode } from "./stage_node.ts";
import type { Stats } from "../types/stats.ts";
import type { Promised, Ticket } from "./ticket.ts";

const INTERRUPT: unique symbol = Symbol.for("millrace.interrupt");
const RESOLVED = Promise.resolve();
const ignore = (): void => {};

export class LiveRun implements Run<unknown, unknown> {
  readonly deadLetters: DeadLetters;
  readonly #engine: Engine;
  readonly #signals = new ItemSignals();
  /** The items of `submit` that are not finished. */
  readonly #submitted = new Set<Ticket>();

  constructor(engine: Engine) {
    this.#engine = engine;
    const { store } = engine.options;
    const loading = () => store && !engine.intake.journal ? engine.prepared : undefined;
    this.deadLetters = engine.deadLetters.view(this, loading);
    if (store) durable.set(this, { store, retake: (input, key) => this.#push(input, {}, key) });
    engine.onOver.push((failure) => {
      this.#signals.close();
      for (const ticket of this.#submitted) ticket.promised?.reject(failure?.error);
      this.#submitted.clear();
    });
  }

  #checkOpen(action: string): void {
    const { intake, failure } = this.#engine;
    if (!intake.closed) return;
    if (!failure) throw new RunError(`Cannot ${action}: the run is closed. Start another`);
    const reason = `the run has ended (${toError(failure.error).message})`;
    throw new RunError(`Cannot ${action}: ${reason}`, { cause: failure.error });
  }

  push(item: unknown, options?: PushOptions): Promise<void> {
    return this.#push(item, options, undefined);
  }

  /** `key` is what a store already knows the item by. */
  #push(item: unknown, options: PushOptions | undefined, key: object | undefined): Promise<void> {
    const engine = this.#engine;
    const room = this.#offer(item, options, key);
    if (!engine.options.store) return room;
    const written = engine.prepared.then(async () => {
      if (!engine.intake.journal) throw engine.failure!.error;
      await engine.intake.journal.written();
      await room;
    });
    written.catch(ignore);
    return written;
  }

  #offer(item: unknown, options: PushOptions | undefined, key: object | undefined): Promise<void> {
    const { intake } = this.#engine;
    this.#checkOpen("push an item");
    let pusher: Promised | undefined = undefined;
    if (options === undefined && !this.#engine.options.store) intake.enqueue(item);
    else {
      if (options !== undefined) check("push an item", options, PUSH);
      this.#enqueue(item, options, undefined, () => pusher?.resolve(undefined), key);
      if (options?.signal?.aborted) return RESOLVED;
    }
    if (intake.roomy) return RESOLVED;
    const room = new Promise<void>((resolve, reject) => {
      intake.waitForRoom(pusher = { resolve: resolve as Promised["resolve"], reject });
    });
    // Nobody has to wait for a push, and an abort is reported by the run.
    room.catch(ignore);
    return room;
  }

  submit(item: unknown, options?: PushOptions): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.#checkOpen("submit an item");
      if (options !== undefined) check("submit an item", options, PUSH);
      this.#enqueue(item, options, { resolve, reject }, reject);
    });
  }

  #enqueue(
    item: unknown,
    options: PushOptions | undefined,
    promised: Promised | undefined,
    onAbort: (reason: unknown) => void,
    key?: object,
  ): void {
    const { intake } = this.#engine;
    const ticket = intake.ticket(item);
    ticket.timeout = options?.timeout;
    ticket.promised = promised;
    ticket.submitted = promised !== undefined;
    ticket.pushed = true;
    ticket.id = options?.id;
    ticket.entry = key;

    let unwatch: (() => void) | undefined;
    const signal = options?.signal;
    if (signal) {
      ticket.running = new Set();
      const cancel = (): void => {
        onAbort(signal.reason);
        ticket.cancelled = toError(signal.reason);
        // The signal may have been aborted from inside one of the item's own calls.
        RESOLVED.then(() => this.#withdraw(waiting, ticket, signal.reason));
      };
      if (signal.aborted) cancel();
      else unwatch = this.#signals.watch(signal, cancel);
    }
    if (promised) this.#submitted.add(ticket);
    ticket.onFinish = () => {
      unwatch?.();
      this.#submitted.delete(ticket);
    };
    const waiting = intake.enqueue(item, ticket, options?.priority);
  }

  /** Stops what is being done for a cancelled item. Where it waits in a queue, it fails in turn. */
  #withdraw(waiting: Waiting, ticket: Ticket, reason: unknown): void {
    const engine = this.#engine;
    if (engine.over) return;
    // In an ordered run its result must not pass those of the items pushed before it.
    const passes = ticket.submitted || !engine.order.ordered;
    const known = !engine.options.store || engine.intake.journal;
    if (!waiting.gone && passes && known) engine.intake.discard(waiting);
    for (const cell of ticket.running!) {
      const stage = cell.node as StageNode;
      stage.executor!.cancel(cell, reason);
      stage.cancelled(cell);
    }
    for (const node of engine.nodes) node.withdraw();
    engine.wake();
  }

  feed(source: Source<unknown>): Promise<void> {
    const engine = this.#engine;
    const fed = new Promise<void>((resolve, reject) => {
      checkSource(source);
      this.#checkOpen("feed a source");
      engine.intake.feed(source, (failure) => {
        if (!failure) return resolve();
        if (engine.over) fed.catch(ignore);
        reject(failure.error);
      });
    });
    return fed;
  }

  close(): void {
    this.#engine.intake.closed = true;
    this.#engine.wake();
  }

  async results(): Promise<Result<unknown>[]> {
    this.close();
    await this.#engine.done;
    return (this.#engine.outlet.kept.all() as Result<unknown>[]).toSorted((a, b) =>
      a.index - b.index
    );
  }

  [Symbol.asyncIterator](): AsyncIterator<Result<unknown>> {
    return readerOf(this.#engine);
  }

  async stop(options: { timeout?: number } = {}): Promise<void> {
    check("stop the run", options, STOP);
    const engine = this.#engine;
    const { timeout = 30_000 } = options;
    engine.intake.stop();
    let timer: ReturnType<typeof setTimeout> | undefined;
    const late = new Promise<void>((_, reject) => {
      if (timeout === Infinity) return;
      timer = setTimeout(() => {
        const reason = `it did not finish within ${timeout} ms of stop()`;
        const error = new TimeoutError(`The run ${show(engine.name)} was aborted: ${reason}`);
        // A run that is over already hangs in a `teardown` or a listener.
        if (engine.over) reject(error);
        else engine.fail(error);
      }, timeout);
    });
    try {
      await Promise.race([engine.done, late]);
    } catch (error) {
      if (!engine.cancelled) throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  /** As `stop`, but gives up what waits before the stage that is furthest behind. For the command line. */
  [INTERRUPT](): Promise<void> {
    const { stages, nodes } = this.#engine;
    const byProgress = stages.toSorted((a, b) => a.lastStarted - b.lastStarted || b.id - a.id);
    const at = byProgress.find((stage) => stage.queued > 0) ?? byProgress.at(-1);
    this.#engine.giveUpAfter(at?.lastStarted ?? Infinity, at ?? nodes[0]!);
    return this.stop({ timeout: Infinity });
  }

  abort(reason: unknown = new DOMException("The run was aborted", "AbortError")): Promise<void> {
    this.#engine.cancel(reason);
    return this.#engine.done.catch(ignore);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  stats(): Stats {
    return snapshot(this.#engine);
  }

  on<Name extends keyof RunEvents>(
    event: Name,
    listener: (event: RunEvents[Name]) => unknown,
  ): () => void {
    checkValue("add a listener", "the event", event, oneOf(...Object.keys(LISTENERS)));
    checkValue("add a listener", "the listener", listener, callback);
    return this.#engine.events.on(event, listener);
  }
}
