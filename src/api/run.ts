/** The `Run` that users hold: checks what they ask, and passes it to the engine. */
import { Deadline } from "../call/deadline.ts";
import { messageOf, type Result, RunError, show, TimeoutError } from "../errors.ts";
import { LISTENERS, PUSH, STOP } from "../plan/options.ts";
import { callback, check, checkValue, oneOf } from "../plan/rules.ts";
import { cutOffWaiting, dropUnbegun } from "../engine/cutoff.ts";
import type { Engine } from "../engine/engine.ts";
import { ItemSignals } from "../engine/input/item_signals.ts";
import { acceptSource } from "../engine/input/source_reader.ts";
import type { InputTracker, Resolvers } from "../engine/order/input_tracker.ts";
import { durable } from "../engine/output/dead_letters.ts";
import { captureContext } from "../runtime/async_context.ts";
import type { DeadLetters, PushOptions, Run, RunEvents, Source } from "../types/run.ts";
import type { Stats } from "../types/stats.ts";
import { readerOf } from "./reader.ts";

export const STOP_TIMEOUT = 30_000;

const INTERRUPT: unique symbol = Symbol.for("millrace.interrupt");
const RESOLVED = Promise.resolve();
const ignore = (): void => {};

export class LiveRun implements Run<unknown, unknown> {
  readonly deadLetters: DeadLetters;
  readonly #engine: Engine;
  readonly #signals = new ItemSignals();
  /** The items of `submit` that are not finished. */
  readonly #submitted = new Set<InputTracker>();
  /** The timeouts of `stop`, which do not run during a pause. */
  readonly #stopDeadlines = new Set<Deadline>();

  constructor(engine: Engine) {
    this.#engine = engine;
    const { store } = engine.options;
    const loading = () => store && !engine.recorder ? engine.prepared : undefined;
    this.deadLetters = engine.deadLetters.view(this, loading);
    if (store) durable.set(this, { store, retake: (input, key) => this.#push(input, {}, key) });
    engine.onOver((failure) => {
      this.#signals.close();
      for (const tracker of this.#submitted) tracker.reject(failure?.error);
      this.#submitted.clear();
    });
  }

  #checkOpen(action: string): void {
    const { admission, failure } = this.#engine;
    if (!admission.closed) return;
    if (!failure) {
      throw new RunError(`Cannot ${action}: the run is closed. Start another with start()`);
    }
    const reason = `the run has ended (${messageOf(failure.error)})`;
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
      if (!engine.recorder) throw engine.failure!.error;
      await engine.recorder.written();
      await room;
    });
    written.catch(ignore);
    return written;
  }

  #offer(item: unknown, options: PushOptions | undefined, key: object | undefined): Promise<void> {
    const { admission } = this.#engine;
    this.#checkOpen("push an item");
    if (options !== undefined) check("push an item", options, PUSH);
    let pusher: Resolvers | undefined = undefined;
    this.#enqueue(item, options, undefined, () => pusher?.resolve(undefined), key);
    if (options?.signal?.aborted || admission.hasRoom) return RESOLVED;
    const room = new Promise<void>((resolve, reject) => {
      admission.waitForRoom(pusher = { resolve: resolve as Resolvers["resolve"], reject });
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
    { priority, timeout, id, signal }: PushOptions = {},
    submit: Resolvers | undefined,
    onAbort: (reason: unknown) => void,
    key?: object,
  ): void {
    const { admission } = this.#engine;
    const origin = submit ? "submit" : "push";
    const asyncContext = captureContext();
    const cancellable = signal !== undefined;
    const tracker = admission.track(item, {
      origin,
      priority,
      timeout,
      id,
      key,
      asyncContext,
      cancellable,
      submit,
    });
    if (signal) {
      const cancel = (): void => {
        onAbort(signal.reason);
        admission.cancel(tracker, signal.reason);
      };
      if (signal.aborted) cancel();
      else tracker.onFinish(this.#signals.watch(signal, cancel));
    }
    if (submit) {
      this.#submitted.add(tracker);
      tracker.onFinish(() => this.#submitted.delete(tracker));
    }
    admission.enqueue(item, tracker);
  }

  feed(source: Source<unknown>): Promise<void> {
    const engine = this.#engine;
    const fed = new Promise<void>((resolve, reject) => {
      this.#checkOpen("feed a source");
      acceptSource(source);
      engine.admission.sources.add(source, (failure) => {
        if (!failure) return resolve();
        if (engine.over) fed.catch(ignore);
        reject(failure.error);
      });
    });
    return fed;
  }

  close(): void {
    this.#engine.admission.close();
  }

  async results(): Promise<Result<unknown>[]> {
    this.close();
    await this.#engine.done;
    return (this.#engine.sink.kept.all() as Result<unknown>[]).toSorted((a, b) =>
      a.index - b.index
    );
  }

  [Symbol.asyncIterator](): AsyncIterator<Result<unknown>> {
    return readerOf(this.#engine);
  }

  pause(): void {
    if (this.#engine.loop.halted) return;
    this.#engine.setPaused(true);
    for (const deadline of this.#stopDeadlines) deadline.pause();
  }

  resume(): void {
    if (!this.#engine.loop.halted) return;
    this.#engine.setPaused(false);
    for (const deadline of this.#engine.over ? [] : this.#stopDeadlines) {
      deadline.resume();
      deadline.watch();
    }
  }

  async stop(options: { timeout?: number; drain?: boolean } = {}): Promise<void> {
    check("stop the run", options, STOP);
    const engine = this.#engine;
    if (engine.events.callingEnd) return;
    const { timeout = STOP_TIMEOUT, drain = true } = options;
    engine.admission.stop();
    if (!drain) dropUnbegun(engine.nodes);
    this.resume();
    let deadline: Deadline | undefined;
    const late = new Promise<void>((_, reject) => {
      if (timeout === Infinity) return;
      deadline = new Deadline(engine.clock.now() + timeout, engine.clock, () => {
        const reason = `it did not finish within ${timeout} ms of stop()`;
        const error = new TimeoutError(`The run ${show(engine.name)} was aborted: ${reason}`);
        // A run that is over already hangs in a `teardown` or a listener.
        if (engine.over) reject(error);
        else engine.fail(error);
      });
      deadline.watch();
      this.#stopDeadlines.add(deadline);
    });
    try {
      await Promise.race([engine.done, late]);
    } catch (error) {
      if (!engine.cancelled) throw error;
    } finally {
      deadline?.clear();
      this.#stopDeadlines.delete(deadline!);
    }
  }

  /** As `stop`, but gives up what waits before the stage that is furthest behind. For the command line. */
  [INTERRUPT](): Promise<void> {
    const { admission, stages, nodes } = this.#engine;
    admission.stop();
    cutOffWaiting(nodes, stages);
    return this.stop({ timeout: Infinity });
  }

  abort(reason: unknown = new DOMException("The run was aborted", "AbortError")): Promise<void> {
    this.#engine.cancel(reason);
    return this.#engine.events.callingEnd ? RESOLVED : this.#engine.done.catch(ignore);
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  stats(): Stats {
    return this.#engine.stats();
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
