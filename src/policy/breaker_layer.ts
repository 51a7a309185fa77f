import { CircuitOpenError, fieldOf, show } from "../errors.ts";
import type { Call, Executor } from "../executors/executor.ts";
import type { Circuit } from "./breaker.ts";
import { ForwardingCall, isUncallable, Layer, type PolicyHost } from "./layer.ts";
import { LimitLayer } from "./limit_layer.ts";

/** Causes may form a cycle. */
const MAX_CAUSES = 5;

/** Whether a breaker's refusal is among its causes. One that has crossed from a worker is a copy. */
function comesOfRefusal(error: unknown, depth = 0): boolean {
  if (error === undefined || depth > MAX_CAUSES) return false;
  const inner = [fieldOf(error, "cause"), fieldOf(error, "errors")].flat();
  return fieldOf(error, "name") === "CircuitOpenError" ||
    inner.some((each) => comesOfRefusal(each, depth + 1));
}

class Watched extends ForwardingCall<BreakerLayer> {
  /** That of the circuit when it let the call through. */
  private generation = -1;

  /** Asks the circuit, unless that has let the call through and has not changed since. */
  override refusal(): Error | undefined {
    const { layer, layer: { circuit } } = this;
    if (this.generation === circuit.generation) return undefined;
    if (!layer.change(() => circuit.admit())) return layer.openError();
    this.generation = circuit.generation;
    return undefined;
  }

  override resolve(value: unknown, ran?: number): void {
    this.layer.change((circuit) => circuit.succeeded(this.generation));
    super.resolve(value, ran);
  }

  /** A probe's first value proves the service. The generator may be paused for long after it. */
  override emit(value: unknown): boolean {
    const { layer, layer: { circuit } } = this;
    if (circuit.state === "half-open" && this.generation === circuit.generation) {
      layer.change(() => {
        circuit.succeeded(this.generation);
        this.generation = circuit.generation;
      });
    }
    return super.emit(value);
  }

  override end(ran?: number): void {
    this.layer.change((circuit) => circuit.succeeded(this.generation));
    super.end(ran);
  }

  override reject(error: Error, ran?: number): void {
    if (isUncallable(error)) this.abandon();
    else if (this.layer.circuit.hasRefusedBesideProbe && comesOfRefusal(error)) {
      this.layer.change((circuit) => circuit.refusedInside(this.generation));
    } else this.layer.change((circuit) => circuit.failed(this.generation, error));
    super.reject(error, ran);
  }

  override putBack(): void {
    this.abandon();
    this.generation = -1;
  }

  override abandon(): void {
    this.layer.circuit.cancelled(this.generation);
  }
}

/** Fails calls fast while the circuit is open. */
export class BreakerLayer extends Layer {
  readonly circuit: Circuit;
  private readonly stage: string;
  private readonly host: PolicyHost;

  constructor(inner: Executor, circuit: Circuit, stage: string, host: PolicyHost) {
    super(inner);
    this.circuit = circuit;
    this.stage = stage;
    this.host = host;
  }

  /** A call sent ahead to a worker would be made even after the circuit has opened. */
  override get capacity(): number {
    return this.inner instanceof LimitLayer ? this.inner.capacity : this.slots;
  }

  change<T>(action: (circuit: Circuit) => T): T {
    const before = this.circuit.state;
    const answer = action(this.circuit);
    if (this.circuit.state !== before) this.host.breakerChanged(this.circuit.state);
    return answer;
  }

  run(call: Call): void {
    const watched = new Watched(this, call);
    // The cooldown may be over by the end of a Retry-After. A call becomes the probe only as it starts,
    // when whatever holds it asks for its `refusal`, since other runs must not wait for a held one.
    const early = call instanceof ForwardingCall && call.early;
    if (!early && this.circuit.refuses) watched.reject(this.openError());
    else watched.forward();
  }

  openError(): Error {
    const { threshold, rest, lastError } = this.circuit;
    const next = rest > 0 ? `A probe may go in ${Math.ceil(rest)} ms` : "A probe is under way";
    this.circuit.noteRefusal();
    return new CircuitOpenError(
      `Cannot call stage ${show(this.stage)}: its breaker opened after ${threshold} ` +
        `consecutive failures. ${next}.`,
      { cause: lastError },
    );
  }
}
