/**
 * Fuses the cheap synchronous stages at the head of a pipeline. While they are empty, an item from
 * the source goes through them in one loop, and gets a cell only where it has to wait.
 */
import { toError } from "../errors.ts";
import { LocalExecutor } from "../executors/local.ts";
import type { StageFunction } from "../plan/plan.ts";
import { realTime } from "../runtime/host.ts";
import { CallContext, type Feedback, isSpecial } from "../call/context.ts";
import { overridesOf } from "../plan/overrides.ts";
import { Cell } from "./cell.ts";
import type { Engine } from "./engine.ts";
import type { Feed, Sink } from "./feed.ts";
import { CHEAP } from "./meter.ts";
import type { Node } from "./node.ts";
import { StageNode } from "./stage_node.ts";

/** After a slow burst it stays shut for one burst per this many milliseconds that that one took. */
const PENALTY = 0.1;
const MOST_SLACK = 20;

/** One item in this many is timed. */
const STRIDE = 509;

/** A burst ends early when this many items have not been cheap. */
const CHECK = 64;
/** The most items in a burst, and the milliseconds after which it ends. */
const LONGEST_BURST = 16_384;
const BURST_TIME = 1;

type Fusable = StageNode & { executor: LocalExecutor };

function isFusable(node: Node | undefined): node is Fusable {
  return node instanceof StageNode && node.executor instanceof LocalExecutor && !node.keys &&
    node.timeout === Infinity;
}

export class Express implements Sink {
  /** How many stages the items of this burst go through. 0 ends the burst. */
  private length = 0;
  private readonly engine: Engine;
  private readonly stages: Fusable[] = [];
  private readonly fns: StageFunction[];
  /** How many of the first stages neither filter nor take a `ctx`. */
  private readonly bare: number;
  private readonly feedback: Feedback;
  /** When the call that is being timed began. */
  private started = 0;
  private checked = 0;
  private ends = 0;
  /** Items of this burst that have passed all of its stages, and are not counted yet. */
  private through = 0;
  private untilSample = 1;
  private penalty = 0;
  /** Milliseconds of slow bursts that pass for the runtime's own pauses. Quick bursts earn them. */
  private slack = MOST_SLACK / 4;

  /** The stages must be open. */
  constructor(engine: Engine) {
    this.engine = engine;
    this.feedback = { push: (item) => engine.intake.feedBack(item, undefined) };
    for (let node = engine.nodes[0]!.sole; isFusable(node); node = node.sole) {
      this.stages.push(node);
    }
    this.fns = this.stages.map(({ executor }) => executor.fn);
    const other = this.stages.findIndex(({ filter, executor }) => filter || executor.contextual);
    this.bare = other < 0 ? Infinity : other;
  }

  /** Carries a burst, within `space`, in place of the usual `most` items. False if it cannot. */
  load(feed: Feed, most: number, space: number): boolean {
    const { stages, engine } = this;
    let length = 0;
    if (overridesOf(engine.options).fastPaths?.fusedStages === false) return false;
    if (this.penalty > 0) this.penalty--;
    else while (length < stages.length && stages[length]!.quick) length++;
    const room = length === 0 ? 0 : stages[length - 1]!.roomAfter();
    if (room <= 0) return false;
    // The items that are still in the queues go first, which takes a few rounds.
    for (let i = 0; i < length; i++) if (!stages[i]!.idle) return true;

    const { meter } = engine.intake;
    const { syncTime } = meter;
    // Items that go all the way, to an outlet without a limit, take up no space.
    const fits = room === Infinity && engine.order.empty && stages[length - 1]!.outputs.length === 0
      ? Infinity
      : Math.min(space, room);
    const burst = Math.min(fits, most < CHECK ? most : LONGEST_BURST);
    const began = meter.begin(engine.pacer, burst);
    this.length = length;
    this.ends = (this.checked = realTime()) + BURST_TIME;
    const items = feed.pull(burst, this);
    meter.end(engine.pacer, began, items);
    this.count(length, this.through);
    this.through = 0;

    // The time of a quick burst is shared out. That of a slow one is found out the usual way.
    const time = meter.syncTime - syncTime;
    meter.syncTime = syncTime;
    if (time <= Math.min(items * CHEAP, 3 * BURST_TIME)) {
      for (let i = 0; i < length; i++) stages[i]!.meter.syncTime += time / length;
      this.slack = Math.min(this.slack + time / 2, MOST_SLACK);
    } else if (time <= this.slack) this.slack -= time;
    else this.penalty = Math.min(time / PENALTY, 1000);
    if (items > 0) engine.wake();
    return true;
  }

  /** Notes that this many items have passed the first stages. */
  private count(stages: number, items: number): void {
    for (let i = 0; i < stages; i++) {
      const { meter } = this.stages[i]!;
      meter.received += items;
      meter.finished += items;
      meter.emitted += items;
    }
  }

  /** Takes an item as far as it can go. Tells whether the burst may go on. */
  offer(value: unknown): boolean {
    const { intake } = this.engine;
    const index = intake.received++;
    this.carry(value, index);
    if (this.length === 0 || intake.backlog.size > 0) return false;
    if (index % CHECK !== 0) return true;
    const { checked } = this;
    const now = this.checked = realTime();
    return now - checked < CHECK * CHEAP && now < this.ends;
  }

  private carry(value: unknown, index: number): void {
    const { engine, stages, fns, length } = this;
    const timed = --this.untilSample === 0;
    if (timed) this.untilSample = STRIDE;
    const bare = !timed && length <= this.bare;
    for (let i = 0; i < length; i++) {
      const fn = fns[i]!;
      const context = bare ? undefined : this.begin(i, index, timed);
      let output: unknown;
      try {
        output = fn(value, context!);
        if (typeof output === "object" && output !== null && isSpecial(output)) {
          return stages[i]!.executor.accept(this.leave(i, value, index), context, output, -1);
        }
      } catch (thrown) {
        return this.leave(i, value, index).reject(toError(thrown));
      }
      if (engine.over) return;
      if (!bare) {
        const { meter, filter } = stages[i]!;
        const { started } = this;
        if (timed) meter.record({ arrived: started, started, weight: STRIDE }, undefined);
        if (filter && !output) return this.drop(i);
        if (filter) continue;
      }
      value = output;
    }

    this.through++;
    const last = stages[length - 1]!;
    if (last.outputs.length === 0 && engine.order.empty) {
      engine.outlet.completed++;
      return engine.outlet.give(value, index, last);
    }
    // Sending counts it.
    last.meter.emitted--;
    last.send(this.cellAt(last, value, index), value);
  }

  /** Gives the call's `ctx`, if it takes one. */
  private begin(at: number, index: number, timed: boolean): CallContext | undefined {
    const { contextual, state } = this.stages[at]!.executor;
    if (timed) this.started = realTime();
    return contextual ? new CallContext(index, 1, state, this.feedback) : undefined;
  }

  private drop(at: number): void {
    const { outlet } = this.engine;
    const { meter } = this.stages[at]!;
    this.count(at + 1, 1);
    meter.emitted--;
    meter.dropped++;
    outlet.dropped++;
    outlet.completed++;
  }

  private cellAt(stage: StageNode, value: unknown, index: number): Cell {
    const cell = new Cell(value, index, stage, undefined);
    this.engine.order.append(cell);
    return cell;
  }

  /** Makes the call an ordinary one. The items after it take the ordinary way too, behind it. */
  private leave(at: number, value: unknown, index: number): Cell {
    const stage = this.stages[at]!;
    this.count(at, 1);
    const cell = this.cellAt(stage, value, index);
    this.length = 0;
    stage.adopt(cell, 1);
    return cell;
  }
}
