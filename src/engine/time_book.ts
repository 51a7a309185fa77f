/** Puts each stretch of a run's time down to the stages, the source and the reader. */
import { processorTime, timesThreads } from "../runtime/host.ts";
import type { Engine } from "./engine.ts";
import type { Meter } from "./meter.ts";

/** A gap between rounds of this many milliseconds is worth asking whether it was spent computing. */
const GAP = 0.3;

/** In a run's first milliseconds, such gaps are only its own code being compiled. */
const WARMING = 5;

/** Deno counts a thread's processor time in steps of this many milliseconds. */
const TICK = 10;

export class TimeBook {
  /** Milliseconds for which items could move: the run without its start and its clean-up. */
  working = 0;
  /** Whose code on this thread finished last: a stage's call, or the source. */
  settled: Meter | undefined = undefined;
  private readonly engine: Engine;
  private processor: { at: number; used: number } | undefined;

  private carried = 0;

  constructor(engine: Engine) {
    this.engine = engine;
  }

  /** The engine's own work ended at `seen`, between `from` and `to`. */
  spend(from: number, seen: number, to: number): void {
    const { nodes, intake, outlet, started, over } = this.engine;
    if (!started || over) return;
    const time = to - from;
    this.working += time;
    let backedUp = false;
    for (const { meter } of nodes) {
      meter.spend(time);
      backedUp ||= meter.backedUp;
    }
    outlet.meter.spend(time);
    // Waiting for the source costs nothing while some stage has work queued.
    if (!backedUp) intake.meter.spend(time);
    if (to - seen > GAP && this.working > WARMING) this.explainGap(seen, to);
    this.settled = undefined;
  }

  /** What a function computes after an `await` shows only as processor time just before it settles. */
  private explainGap(from: number, to: number): void {
    const { stages, outlet } = this.engine;
    if (!timesThreads() && stages.some(({ executor }) => executor?.place === "thread")) return;
    const before = this.processor;
    const { used } = this.processor = { at: to, used: processorTime() };
    const meter = outlet.free ? this.settled : outlet.meter;
    if (before === undefined || meter === undefined) return;
    const unexplained = this.carried + used - before.used - (from - before.at);
    const computed = Math.max(0, Math.min(to - from, unexplained));
    meter.lateTime += computed;
    this.carried = Math.max(-TICK, Math.min(unexplained - computed, TICK));
  }
}
