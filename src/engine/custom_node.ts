/** A custom stage: a function that reads all items as one `AsyncIterable` and gives another. */
import { RunError, show, toError } from "../errors.ts";
import { closeGenerator } from "../util/within.ts";
import type { PlanNode } from "../plan/plan.ts";
import { Allowance, Budget } from "./budget.ts";
import { Cell } from "./cell.ts";
import type { Engine } from "./engine.ts";
import { Node } from "./node.ts";
import { Ring } from "../util/ring.ts";
import { asFunction, type Transform } from "./transform_stream.ts";

type Step = IteratorResult<unknown>;

type Answer = Step | { error: Error };

const DONE: Step = { done: true, value: undefined };

export class CustomNode extends Node {
  private readonly transform: Transform;
  /** A function can be called again after it has thrown. A stream cannot. */
  private readonly restarts: boolean;
  private readonly queue = new Ring<Cell>();
  private allowance: Allowance | undefined;
  private output: AsyncIterator<unknown> | undefined;
  private state: "new" | "running" | "returned" | "broken" = "new";
  private breakage: Error | undefined;
  /** The function's requests for an item. */
  private pulls = new Ring<(step: Step | Promise<never>) => void>();
  /** The item that it read last, which keeps the place for what it gives next. */
  private current: Cell | undefined;
  private lastRead: { index: number; value: unknown } | undefined;
  private inputEnded = false;
  private asked = false;
  private aborted: { reason: unknown } | undefined;
  private closing: Promise<void> | undefined;
  /** What the function answered, until the next round places it. */
  private answer: Answer | undefined;

  constructor(plan: PlanNode & { kind: "custom" }, engine: Engine) {
    super(plan, engine);
    this.transform = asFunction(plan.transformer);
    this.restarts = typeof plan.transformer === "function";
  }

  override get capacity(): number {
    return this.plan.queueSize + 1;
  }

  override get queued(): number {
    return this.queue.size;
  }

  override get busy(): number {
    return this.asked && this.pulls.size === 0 ? 1 : 0;
  }

  override get idle(): boolean {
    if (this.early + this.queue.size > 0 || this.answer !== undefined) return false;
    return this.state === "running" ? this.asked && this.pulls.size > 0 : true;
  }

  override get holding(): boolean {
    return this.state === "new" || this.state === "running";
  }

  override room(): number {
    return this.plan.queueSize - this.queue.size;
  }

  override appetite(): number {
    return 1 - this.queue.size - this.early;
  }

  protected override take(cell: Cell): void {
    this.queue.push(cell);
    this.meter.maxQueued = Math.max(this.meter.maxQueued, this.queue.size);
  }

  override pump(): void {
    super.pump();
    if (this.answer !== undefined) this.use(this.answer);
    if (this.lastIndex !== Infinity) this.enforceCut();
    if (this.state === "new" && this.queue.size > 0) this.start();
    if (this.state === "running") this.serve();
    else while (this.state !== "new" && this.queue.size > 0) this.refuse(this.queue.shift());
    const blocked = this.state === "running" && !this.asked;
    this.meter.rest(this.busy, blocked, this.queue.size > 0);
  }

  private start(): void {
    const pulls = this.pulls = new Ring();
    const input: AsyncIterableIterator<unknown> = {
      [Symbol.asyncIterator]: () => input,
      next: () =>
        new Promise((resolve) => {
          if (this.aborted) throw this.aborted.reason;
          if (pulls !== this.pulls) return resolve(DONE);
          pulls.push(resolve);
          this.engine.wake();
        }),
    };
    this.state = "running";
    this.lastRead = undefined;
    if (this.engine.order.ordered) this.allowance ??= new Allowance(new Budget(this.reach()), 0);
    try {
      const output = this.transform(input);
      if (typeof output?.[Symbol.asyncIterator] !== "function") {
        if (output instanceof Promise) output.catch(() => {});
        throw new RunError(
          `Cannot run stage ${show(this.name)}: a custom stage must return an AsyncIterable, got ` +
            `${show(output)}. For a function of one item, use .stage()`,
        );
      }
      this.output = output[Symbol.asyncIterator]();
    } catch (thrown) {
      this.hear({ error: toError(thrown) });
    }
  }

  private hear(answer: Answer): void {
    if (this.aborted) return;
    this.answer = answer;
    this.engine.wake();
  }

  private serve(): void {
    const { pulls, queue } = this;
    while (pulls.size > 0) {
      this.letGo();
      if (queue.size > 0) {
        const { index, value } = this.current = queue.shift();
        this.lastRead = { index, value };
        this.meter.finished++;
        pulls.shift()({ done: false, value });
      } else if (this.inputEnded) pulls.shift()(DONE);
      else break;
    }
    if (this.asked || this.answer || this.allowance?.spent || this.roomAfter() <= 0) return;
    this.asked = true;
    new Promise<Step>((resolve) => resolve(this.output!.next())).then(
      (step) => this.hear({ done: step.done as false, value: step.value }),
    ).catch((thrown) => this.hear({ error: toError(thrown) }));
  }

  private letGo(): void {
    if (this.current === undefined) return;
    this.absorb(this.current);
    this.current = undefined;
    this.engine.wake();
  }

  /** A cell for what the function gives: behind all that it has read, before all that it has not. */
  private nextCell(): Cell {
    let cell = this.current;
    if (cell !== undefined) this.current = this.split(cell);
    else if (this.queue.size > 0) this.queue.unshift(this.split(cell = this.queue.shift()));
    else {
      cell = new Cell(undefined, 0, this, undefined);
      this.engine.order.place(cell, this.inputEnded ? undefined : this.gate);
    }
    cell.index = this.lastRead?.index ?? cell.index;
    cell.value = this.lastRead?.value;
    return cell;
  }

  private use(answer: Answer): void {
    this.answer = undefined;
    this.asked = false;
    this.engine.wake();
    if ("error" in answer || answer.done) return this.stopped(answer);
    const cell = this.nextCell();
    this.allowance?.charge(cell);
    this.send(cell, answer.value);
  }

  private stopped(how: Answer): void {
    for (const pull of this.pulls.take()) pull(DONE);
    this.pulls = new Ring();
    if ("error" in how) {
      // A function that throws before it reads fails the next item, or it would start for ever.
      const unread = this.lastRead === undefined && this.queue.size > 0;
      this.fail(unread ? this.queue.shift() : this.nextCell(), how.error, 1);
      this.breakage = how.error;
      this.state = this.restarts && !this.inputEnded ? "new" : "broken";
    } else {
      this.state = "returned";
      const { nodes, intake } = this.engine;
      const bypassed = nodes.some((node) =>
        node.id < this.id && (node.outputs.length === 0 || node.outputs.at(-1)!.id > this.id)
      );
      if (!bypassed && !this.inputEnded) {
        intake.endFeeds();
        for (const node of nodes.slice(0, this.id)) node.lastIndex = -1;
      }
    }
    this.letGo();
  }

  /** Deals with an item that comes when the function is no more. */
  private refuse(cell: Cell): void {
    this.engine.wake();
    if (this.state === "returned" && !this.inputEnded) return this.drop(cell);
    const reason = this.breakage ? "it has failed" : "its input had ended when this was fed back";
    const message = `Cannot pass the item to stage ${show(this.name)}: ${reason}`;
    this.fail(cell, new RunError(message, this.breakage && { cause: this.breakage }), 1);
  }

  override flush(): void {
    this.inputEnded = true;
    // With no input at all it still runs, for it may have something to give. Not after a throw.
    if (this.state === "new" && this.breakage) this.state = "broken";
    else if (this.state === "new") this.start();
    this.engine.wake();
  }

  /** Drops the items that the run has given up on, and closes a function that has read one. */
  private enforceCut(): void {
    for (const cell of this.queue.take()) {
      if (this.refuses(cell)) this.forsake(cell);
      else this.queue.push(cell);
    }
    const { current, lastRead } = this;
    const beyond = current ? this.refuses(current) : lastRead && lastRead.index > this.lastIndex;
    if (this.state !== "running" || !beyond) return;
    this.closing = this.close(new RunError(`Nothing more is wanted of stage ${show(this.name)}`));
    this.state = "returned";
    this.answer = undefined;
    this.asked = false;
    this.letGo();
  }

  /** Its input throws, so that it does not take what it has read for all there is. */
  override close(reason: unknown): Promise<void> | undefined {
    if (this.state !== "running") return this.closing;
    const suspended = !this.asked || this.answer !== undefined || this.pulls.size > 0;
    this.aborted = { reason };
    for (const pull of this.pulls.take()) pull(Promise.reject(reason));
    return closeGenerator(this.output, suspended);
  }
}
