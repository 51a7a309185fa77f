/** The listeners of a run. One that throws disturbs neither the run nor the other listeners. */
import { fieldOf, messageOf, toError } from "../errors.ts";
import { warn } from "../runtime/host.ts";
import { isPromise } from "../util/realm.ts";
import type { RunEvents } from "../types/run.ts";

type Name = keyof RunEvents;
type Listener = (event: never) => unknown;

export class Events {
  /** Someone listens to every result. */
  perResult = false;
  /** A listener of the end is being called, so the end waits for whatever that returns. */
  callingEnd = false;
  private readonly warned = new Set<Name>();
  private readonly listeners = new Map<Name, readonly { call: Listener }[]>();

  on(name: Name, call: Listener): () => void {
    const entry = { call };
    this.set(name, [...this.listeners.get(name) ?? [], entry]);
    return () => this.set(name, this.listeners.get(name)!.filter((other) => other !== entry));
  }

  private set(name: Name, listeners: { call: Listener }[]): void {
    this.listeners.set(name, listeners);
    if (name === "result") this.perResult = listeners.length > 0;
  }

  has(name: Name): boolean {
    return !!this.listeners.get(name)?.length;
  }

  emit<N extends Name>(name: N, event: RunEvents[N]): void {
    const listeners = this.listeners.get(name);
    for (let i = 0; listeners !== undefined && i < listeners.length; i++) {
      const { call } = listeners[i]!;
      try {
        const returned = call(event as never);
        if (returned !== undefined) this.watch(name, returned);
      } catch (thrown) {
        this.report(name, thrown);
      }
    }
  }

  /** Apart from `emit`, so that an event allocates no closure (bench: cli). */
  private watch(name: Name, returned: unknown): void {
    if (isPromise(returned)) returned.catch((thrown) => this.report(name, thrown));
  }

  /** Calls the listeners one after another, waiting for each. */
  async hook<N extends "start" | "end">(name: N, event: RunEvents[N]): Promise<void> {
    for (const { call } of this.listeners.get(name) ?? []) {
      try {
        await this.callHook(name, call, event);
      } catch (thrown) {
        this.report(name, thrown);
      }
    }
  }

  private callHook(name: Name, call: Listener, event: unknown): unknown {
    this.callingEnd = name === "end";
    try {
      return call(event as never);
    } finally {
      this.callingEnd = false;
    }
  }

  private report(event: Name, thrown: unknown): void {
    const error = toError(thrown);
    if (event !== "listenerError" && this.has("listenerError")) {
      this.emit("listenerError", { event, error });
    } else if (!this.warned.has(event)) {
      // Failing the run would cost its results, and a line for every item would bury the first.
      this.warned.add(event);
      warn(
        `A millrace listener for "${event}" threw: ${messageOf(error)}`,
        fieldOf(error, "stack") as string,
      );
    }
  }
}
