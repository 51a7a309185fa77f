/**
 * Loads a synchronous source straight into the workers of the first stage, a convoy at a time. While
 * both are cheap, the source itself serves as the stage's queue.
 */
import type { ConvoyLane } from "../executors/executor.ts";
import { realTime } from "../runtime/host.ts";
import { InputConvoy } from "./convoy.ts";
import type { Engine } from "./engine.ts";
import type { Feed, Sink } from "./feed.ts";
import { StageNode } from "./stage_node.ts";

/** A source that runs code is cheap if its bursts are this long. */
const CHEAP_BURST = 8;
/** The most milliseconds for which a convoy is filled. */
const FILLING = 1;
/** The fewest items to which the last convoys of a source shrink. */
const SHORTEST = 16;

export class Ramp implements Sink {
  private readonly engine: Engine;
  private readonly stage: StageNode;
  private readonly lane: ConvoyLane;
  private values: unknown[] = [];
  private began = 0;
  /** Items between two looks at the clock, and until the next. */
  private burst = 0;
  private untilCheck = 0;

  /** The stages must be open. */
  static of(engine: Engine): Ramp | undefined {
    const first = engine.nodes[0]!.sole;
    if (!(first instanceof StageNode) || first.executor!.generates) return;
    const lane = first.executor!.convoys;
    return lane && new Ramp(engine, first, lane);
  }

  private constructor(engine: Engine, stage: StageNode, lane: ConvoyLane) {
    this.engine = engine;
    this.stage = stage;
    this.lane = lane;
  }

  /** Sends a convoy of at most `space` items if one is due. False if items must go one by one. */
  load(feed: Feed, space: number): boolean {
    const { engine, stage } = this;
    const { intake, pacer } = engine;
    const { meter } = intake;
    const wanted = feed.left === undefined && meter.burst < CHEAP_BURST
      ? undefined
      : this.lane.room();
    stage.supplied = wanted !== undefined;
    if (wanted === undefined) return false;
    // The last convoys of a source with a length get shorter, so that the workers finish together.
    const share = Math.max(SHORTEST, Math.ceil((feed.left ?? Infinity) / stage.slots / 2));
    const due = Math.min(wanted, share);
    const most = Math.min(due, space, stage.mayHold(stage.roomAfter()) - stage.inFlight);
    // Whatever stands in the way wakes the engine as it clears.
    if (most <= 0 || stage.queue.size > 0 || 4 * most < Math.min(due, stage.inFlight)) {
      return true;
    }

    const values = this.values = [];
    this.untilCheck = this.burst = feed.left === undefined ? meter.burst : most;
    this.began = realTime();
    feed.pull(most, this);
    meter.end(pacer, this.began, values.length);
    if (values.length === 0 || engine.over) return true;
    const convoy = new InputConvoy(stage, values, intake.received);
    intake.received += values.length;
    this.lane.send(convoy);
    engine.wake();
    return true;
  }

  /** No items wait in the source for now. */
  rest(): void {
    this.stage.supplied = false;
  }

  offer(value: unknown): boolean {
    this.values.push(value);
    if (--this.untilCheck > 0) return true;
    this.untilCheck = this.burst;
    return realTime() - this.began < FILLING;
  }
}
