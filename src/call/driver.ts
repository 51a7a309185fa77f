/** Takes a call from its function's return to its end, on the calling thread and in a worker alike. */
import { classify, GENERATOR, isThenable, PROMISE, ROUTED, VALUE } from "./classify.ts";

type Step = IteratorResult<unknown>;

/** Awaits a promise and steps a generator. It ends with one of `returned`, `ended` and `threw`. */
export abstract class CallDriver {
  /** Nobody wants the outcome. A generator is then closed in place of being asked for more. */
  protected abandoned = false;
  protected generator: Generator<unknown> | AsyncGenerator<unknown> | undefined = undefined;
  private readonly filter: boolean;
  /** Made on first use and kept, since a driver may serve one call after another. */
  private onValue: ((value: unknown) => void) | undefined = undefined;
  private onError: ((thrown: unknown) => void) | undefined = undefined;

  constructor(filter: boolean) {
    this.filter = filter;
  }

  /** Runs a synchronous part of the user's code. */
  protected abstract enter<T>(part: () => T): T;
  /** The call has given way to the event loop. */
  protected abstract waiting(): void;
  protected abstract returned(value: unknown): void;
  /** Tells whether to ask for the next value. After `false`, `advance` goes on. */
  protected abstract yielded(value: unknown): boolean;
  protected abstract ended(): void;
  protected abstract threw(thrown: unknown): void;

  /** Goes on from what the function returned, or what its promise gave. */
  protected follow(result: unknown): void {
    let kind;
    try {
      kind = classify(result, this.filter);
    } catch (thrown) {
      return this.threw(thrown);
    }
    if (kind === VALUE || kind === ROUTED) return this.returned(result);
    if (kind === GENERATOR) {
      this.generator = result as Generator<unknown>;
      return this.advance();
    }
    this.followLater(kind === PROMISE ? result as Promise<unknown> : this.promiseOf(result));
    this.waiting();
  }

  /** A thenable such as a query builder does its work in `then`, which is the user's code too. */
  protected promiseOf(result: unknown): Promise<unknown> {
    return this.enter(() => new Promise((resolve) => resolve(result)));
  }

  /** As `follow`, with what the promise gives. */
  protected followLater(promise: Promise<unknown>): void {
    if (this.onValue === undefined) this.makeCallbacks();
    try {
      promise.then(this.onValue, this.onError);
    } catch (thrown) {
      Promise.reject(thrown).catch(this.onError);
    }
  }

  /** Apart from `followLater`, which would otherwise allocate a closure's scope on every call. */
  private makeCallbacks(): void {
    this.onValue = (value) =>
      typeof value === "object" || typeof value === "function"
        ? this.follow(value)
        : this.returned(value);
    this.onError = (thrown) => this.threw(thrown);
  }

  /** Takes values from the generator until it has to be awaited, is paused, or is done. */
  protected advance(): void {
    const generator = this.generator!;
    const next = () => this.abandoned ? generator.return(undefined) : generator.next();
    const onStep = (step: unknown) => this.take(step as Step) && resume();
    const onError = (thrown: unknown) => this.threw(thrown);
    const resume = (): void => {
      for (;;) {
        let step;
        try {
          step = this.enter(next);
        } catch (thrown) {
          return this.threw(thrown);
        }
        if (isThenable(step)) {
          step.then(onStep, onError);
          return this.waiting();
        }
        if (!this.take(step as Step)) return;
      }
    };
    resume();
  }

  private take(step: Step): boolean {
    if (!step.done) return this.abandoned || this.yielded(step.value) || this.abandoned;
    this.ended();
    return false;
  }
}
