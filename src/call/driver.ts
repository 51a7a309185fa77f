/** Takes a call from its function's return to its end, on the calling thread and in a worker alike. */
import { classify, GENERATOR, isPrimitive, isThenable, PROMISE } from "./classify.ts";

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
    if (kind === PROMISE) return void (this.followLater(result) && this.waiting());
    if (kind !== GENERATOR) return this.returned(result);
    this.generator = result as Generator<unknown>;
    this.advance();
  }

  /** As `follow`, once the result has been awaited. False if that threw, which has ended the call. */
  protected followLater(result: unknown): boolean {
    if (this.onValue === undefined) this.makeCallbacks();
    try {
      // `instanceof` is only a shortcut here. Any other promise goes through `resolve`.
      (result instanceof Promise ? result : Promise.resolve(result)).then(
        this.onValue,
        this.onError,
      );
      return true;
    } catch (thrown) {
      this.threw(thrown);
      return false;
    }
  }

  /** Apart from `followLater`, which would otherwise allocate a closure's scope on every call. */
  private makeCallbacks(): void {
    this.onValue = (value) => isPrimitive(value) ? this.returned(value) : this.follow(value);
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
