import { toError } from "../errors.ts";
import type { Call, Executor } from "../executors/executor.ts";
import { atOnce, checkValue, timeout } from "../plan/rules.ts";
import { inContext } from "../runtime/async_context.ts";
import { ForwardingCall, Layer } from "./layer.ts";

/** Gives each item the timeout that the stage's function finds for it. */
export class TimeoutLayer extends Layer {
  private readonly timeoutOf: (item: unknown) => number;

  constructor(inner: Executor, timeoutOf: (item: unknown) => number) {
    super(inner);
    this.timeoutOf = timeoutOf;
  }

  run(call: Call): void {
    const { timeoutOf } = this;
    let time;
    try {
      time = atOnce("timeout", inContext(call.asyncContext, () => timeoutOf(call.value)));
      checkValue("use timeout", "what it gives", time, timeout);
    } catch (thrown) {
      return call.reject(toError(thrown));
    }
    new ForwardingCall(this, call, call.attempt, call.timeoutIn?.(time) ?? time).forward();
  }
}
