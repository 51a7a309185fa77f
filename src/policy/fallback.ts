import { toError } from "../errors.ts";
import type { Call, Executor } from "../executors/executor.ts";
import { inContext } from "../runtime/async_context.ts";
import { ForwardingCall, Layer } from "./layer.ts";

type Fallback = (input: unknown, error: Error) => unknown;

class Guarded extends ForwardingCall<FallbackLayer> {
  private abandoned = false;

  override reject(error: Error, ran?: number, attempts?: number): void {
    const { fallback } = this.layer;
    const call = () => new Promise((resolve) => resolve(fallback(this.value, error)));
    inContext(this.asyncContext, call).then(
      (value) => this.abandoned || this.resolve(value, ran, { error, attempts }),
      (thrown) => this.abandoned || super.reject(toError(thrown), ran, attempts),
    );
  }

  override abandon(): void {
    this.abandoned = true;
  }
}

/** Turns a final failure into a value. */
export class FallbackLayer extends Layer {
  readonly fallback: Fallback;

  constructor(inner: Executor, fallback: Fallback) {
    super(inner);
    this.fallback = fallback;
  }

  run(call: Call): void {
    new Guarded(this, call).forward();
  }
}
