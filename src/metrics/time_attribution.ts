/** Puts each stretch of a run's time down to the stages, the source and the reader. */
import { processorTime, realTime, timesThreads } from "../runtime/host.ts";
import { Gaps } from "./gaps.ts";
import type { RunParts } from "./run_view.ts";

/** Asking for the processor time is a system call, which only a gap this long between rounds is worth. */
const GAP_MS = 0.3;
/** In a run's first milliseconds, such gaps are only its own code being compiled. */
const WARM_UP_MS = 5;
/** Deno counts a thread's processor time in steps of this many milliseconds. */
const TICK_MS = 10;
/** Where calls take less than this each, gaps included, a gap shorter than `MAX_PAUSE_MS` tells nothing. */
const TRIVIAL_MS = 0.002;
const MAX_PAUSE_MS = 5;

export class TimeAttribution {
  /** Milliseconds for which items could move: the run without its start, pauses and clean-up. */
  working = 0;
  readonly gaps: Gaps;
  private readonly run: RunParts;
  /** Time has been put down up to here. Undefined while items cannot move. */
  private counted: number | undefined;
  private processor: { at: number; used: number } | undefined;
  private carried = 0;
  private lastGap = { at: 0, finished: 0 };
  private stopped = Infinity;
  /** The run has been paused since `counted`. */
  private paused = false;

  constructor(run: RunParts) {
    this.run = run;
    this.gaps = new Gaps(run);
  }

  /** Milliseconds for which the reader has gone on after the end of the run. */
  get readingAfterEnd(): number {
    return Math.max(0, this.run.sink.metrics.settledAt - this.stopped);
  }

  start(): void {
    this.counted = realTime();
    this.paused = this.run.paused ?? false;
  }

  update(): void {
    const now = realTime();
    this.spend(now, now);
  }

  stop(): void {
    this.update();
    if (this.run.sink.unread > 0) this.stopped = realTime();
    this.counted = undefined;
  }

  /** The time up to `now` passed in the state that the last round left. Its own work ended at `seen`. */
  spend(seen: number, now: number): void {
    const { counted, paused, run: { nodes, admission, sink } } = this;
    this.paused = this.run.paused ?? false;
    if (counted === undefined) return;
    const time = now - counted;
    this.counted = now;
    if (paused) return;
    this.working += time;
    let backedUp = false;
    for (let i = 1; i < nodes.length; i++) {
      const { metrics } = nodes[i]!;
      metrics.spend(time);
      backedUp ||= metrics.backedUp;
    }
    sink.metrics.spend(time);
    // Waiting for the source costs nothing while some stage has work queued.
    if (!backedUp) admission.metrics.spend(time);
    if (time <= GAP_MS || this.isPause(time, now)) return;
    this.gaps.spend(time);
    if (now - seen > GAP_MS && this.working > WARM_UP_MS) {
      this.explainGap(Math.max(seen, counted), now);
    }
  }

  /** Whether a gap is only the runtime collecting garbage or compiling, amid trivial calls (bench: async). */
  private isPause(time: number, now: number): boolean {
    const before = this.lastGap;
    const finished = this.run.nodes.reduce((sum, node) => sum + node.finished, 0);
    this.lastGap = { at: now, finished };
    return time < MAX_PAUSE_MS && now - before.at < TRIVIAL_MS * (finished - before.finished);
  }

  /** What a function computes after an `await` shows only as processor time just before it settles. */
  private explainGap(from: number, to: number): void {
    const { nodes, admission, sink } = this.run;
    if (!timesThreads() && nodes.some(({ executor }) => executor?.place === "thread")) return;
    const before = this.processor;
    const { used } = this.processor = { at: to, used: processorTime() };
    const settled = [admission, ...nodes].map(({ metrics }) => metrics)
      .filter(({ settledAt }) => settledAt >= from).sort((a, b) => b.settledAt - a.settledAt);
    if (before === undefined || sink.unread === 0 && settled.length === 0) return;
    const unexplained = this.carried + used - before.used - (from - before.at);
    const computed = Math.max(0, Math.min(to - from, unexplained));
    if (sink.unread > 0) sink.metrics.countLate(computed);
    else {
      // Several may have settled while the run waited for its time slice. Each ran after the one before.
      let end = to;
      for (const [i, metrics] of settled.entries()) {
        const start = Math.max(settled[i + 1]?.settledAt ?? from, to - computed);
        metrics.countLate(end - start);
        end = start;
      }
    }
    this.carried = Math.max(-TICK_MS, Math.min(unexplained - computed, TICK_MS));
  }
}
