/** What the statistics read of a run. Nothing that they work out is read back by the scheduler. */
import type { Plan, PlanNode } from "../plan/plan.ts";
import type { RunOptions } from "../types/run.ts";
import type { FailureGroup } from "../types/stats.ts";
import type { StageMetrics } from "./stage_metrics.ts";
import type { Stalls } from "./stalls.ts";

export interface NodeView {
  readonly name: string;
  readonly plan: PlanNode;
  readonly metrics: StageMetrics;
  readonly received: number;
  readonly finished: number;
  readonly emitted: number;
  readonly slots: number;
  readonly busy: number;
  readonly queued: number;
  readonly limited?: number;
  readonly pausedSlots?: number;
  readonly gauge: { readonly bytes: number };
  readonly executor?: {
    readonly place: string;
    readonly cost?: { readonly work: number; readonly copy: number; readonly start?: number };
  } | undefined;
}

export interface RunParts {
  readonly nodes: readonly NodeView[];
  readonly paused?: boolean;
  readonly order: {
    readonly ordered: boolean;
    readonly size: number;
    readonly passed: { readonly next: { readonly index: number } | undefined | null };
  };
  readonly admission: {
    readonly metrics: StageMetrics;
    readonly total: number | null;
    readonly received: number;
    readonly pending: number;
    readonly gauge: { readonly bytes: number };
    readonly closed: boolean;
    readonly stopped: boolean;
  };
  readonly sink: {
    readonly metrics: StageMetrics;
    readonly unread: number;
    readonly completed: number;
    readonly succeeded: number;
    readonly failed: number;
    readonly dropped: number;
  };
}

export interface RunView extends RunParts {
  readonly id: string;
  readonly name: string;
  readonly plan: Plan;
  readonly options: RunOptions;
  readonly live: boolean;
  readonly over: boolean;
  readonly failure: object | undefined;
  readonly elapsed: number;
  readonly recorder: { readonly restored: number } | undefined;
  readonly times: {
    readonly working: number;
    readonly readingAfterEnd: number;
    readonly gaps: { latencyOf(node: number): number; stallsOf(node: number): Stalls };
    update(): void;
  };
  readonly errors: { list(): FailureGroup[] };
}
