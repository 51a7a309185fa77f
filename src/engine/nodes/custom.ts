/** A custom stage: a function that reads all items as one `AsyncIterable` and gives another. */
import { RunError, show, toError } from "../../errors.ts";
import type { PlanNode } from "../../plan/plan.ts";
import { PriorityQueue } from "../../util/priority_queue.ts";
import { markHandled } from "../../util/realm.ts";
import { Ring } from "../../util/ring.ts";
import { generatorClosed } from "../../util/within.ts";
import type { ItemEntry } from "../order/item_entry.ts";
import { type CallQuota, OutputLimit } from "../order/output_limit.ts";
import { Node, type NodeHost } from "./node.ts";
import type { NodeCutoff } from "./node_cutoff.ts";
import { asFunction, type Transform } from "./transform_stream.ts";

type Step = IteratorResult<unknown>;

type Answer = Step | { error: Error };

const DONE: Step = { done: true, value: undefined };

/** Stands for more than one input. */
const SEVERAL = -1;

export class CustomNode extends Node {
  private readonly transform: Transform;
  /** A function can be called again after it has thrown. A stream cannot. */
  private readonly restarts: boolean;
  private readonly queue = new PriorityQueue<ItemEntry>();
  private quota: CallQuota | undefined;
  private output: AsyncIterator<unknown> | undefined;
  private state: "new" | "running" | "returned" | "broken" = "new";
  private breakage: Error | undefined;
  /** The function's requests for an item. */
  private pulls = new Ring<(step: Step | Promise<never>) => void>();
  /** The item that it read last, which keeps the place for what it gives next. */
  private current: ItemEntry | undefined;
  private lastRead: { index: number; value: unknown; answered: boolean } | undefined;
  /** The input of the items that it has read past without giving a value. It may give one at any time. */
  private unanswered: number | undefined;
  private furthestUnanswered = -1;
  private passesItemsOn: boolean | undefined;
  private inputEnded = false;
  private asked = false;
  private aborted: { reason: unknown } | undefined;
  private closing: Promise<void> | undefined;
  /** What the function answered, until the next round places it. */
  private answer: Answer | undefined;

  constructor(plan: PlanNode & { kind: "custom" }, host: NodeHost) {
    super(plan, host);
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

  override freeQueueSpace(): number {
    return this.plan.queueSize - this.queue.size;
  }

  override startableNow(): number {
    return 1 - this.queue.size - this.early;
  }

  protected override take(entry: ItemEntry, queueRank: number): void {
    this.queue.push(entry, this.priorityOf(entry), queueRank);
    this.metrics.countQueued(this.queue.size);
  }

  override pump(): void {
    super.pump();
    if (this.answer !== undefined) this.use(this.answer);
    if (this.cutoff !== undefined) this.applyCutoff(this.cutoff);
    if (this.state === "new" && this.queue.size > 0) {
      this.start();
      // The function may have stopped the run.
      if (this.cutoff !== undefined) this.applyCutoff(this.cutoff);
    }
    if (this.state === "running") this.serve();
    else while (this.state !== "new" && this.queue.size > 0) this.refuse(this.queue.shift());
    const blocked = this.state === "running" && !this.asked;
    this.metrics.setState(this.busy, blocked, this.queue.size > 0);
  }

  private start(): void {
    this.begin();
    if (this.loop.over) return;
    const pulls = this.pulls = new Ring();
    const input: AsyncIterableIterator<unknown> = {
      [Symbol.asyncIterator]: () => input,
      next: () =>
        new Promise((resolve) => {
          if (this.aborted) throw this.aborted.reason;
          if (pulls !== this.pulls) return resolve(DONE);
          pulls.push(resolve);
          this.loop.wake();
        }),
    };
    this.state = "running";
    this.lastRead = this.unanswered = undefined;
    this.furthestUnanswered = -1;
    if (this.host.order.ordered) {
      this.quota ??= new OutputLimit(this.plan.queueSize + this.wiring.downstreamCapacity())
        .quotaFor(0);
    }
    try {
      const output = this.transform(input);
      if (typeof output?.[Symbol.asyncIterator] !== "function") {
        markHandled(output);
        throw new RunError(
          `Cannot run stage ${show(this.name)}: a custom stage must return an AsyncIterable, got ` +
            `${show(output)}. For a function of one item, use .stage()`,
        );
      }
      this.output = output[Symbol.asyncIterator]();
    } catch (thrown) {
      this.receive({ error: toError(thrown) });
    }
  }

  private receive(answer: Answer): void {
    if (this.aborted) return;
    this.answer = answer;
    this.loop.wake();
  }

  private serve(): void {
    const { pulls, queue } = this;
    while (pulls.size > 0) {
      this.releaseCurrent();
      const entry = queue.size > 0 ? queue.shift() : undefined;
      if (entry?.cancelled) this.refuse(entry);
      else if (entry) {
        this.current = entry;
        this.cutoff?.trim(entry);
        this.taken.add(entry);
        entry.forgetItems();
        this.lastRead = { index: entry.index, value: entry.value, answered: false };
        this.finished++;
        pulls.shift()({ done: false, value: entry.value });
      } else if (this.inputEnded) pulls.shift()(DONE);
      else break;
    }
    if (this.asked || this.answer || this.quota?.spent) return;
    if (this.spaceAfter() <= 0 && !this.oldestHere) return;
    this.asked = true;
    new Promise<Step>((resolve) => resolve(this.output!.next())).then(
      (step) => this.receive({ done: step.done as false, value: step.value }),
    ).catch((thrown) => this.receive({ error: toError(thrown) }));
  }

  /** The function has done with the item that it read last. */
  private releaseCurrent(): void {
    const { current, lastRead, unanswered } = this;
    if (current === undefined) return;
    if (!lastRead!.answered) {
      this.furthestUnanswered = Math.max(this.furthestUnanswered, current.index);
      this.unanswered = (unanswered ?? current.index) === current.index ? current.index : SEVERAL;
      this.explainDrop(current, "dropped it, or read the next item before it yielded a value");
    }
    this.current = undefined;
    this.consume(current);
  }

  private explainDrop({ tracker }: ItemEntry, what: string): void {
    tracker?.explainDrop(
      `the custom stage ${show(this.name)} ${what}. For submit, it must give each item's values ` +
        "before it reads the next. Use .stage() with concurrency to work ahead, and .filter() to drop",
    );
  }

  /** An entry for what the function gives: behind all that it has read, before all that it has not. */
  private nextEntry(): ItemEntry {
    const { current, queue, lastRead } = this;
    let entry = current;
    if (entry !== undefined) this.current = this.split(entry);
    else if (queue.size > 0 && this.host.order.ordered) {
      queue.unshift(this.split(entry = queue.shift()));
      entry.tracker?.release();
    } else entry = this.newEntry(this.inputEnded);
    entry.become(
      lastRead?.value,
      lastRead?.index ?? entry.index,
      current?.tracker,
      current?.contents,
    );
    return entry;
  }

  private use(answer: Answer): void {
    this.answer = undefined;
    this.asked = false;
    this.loop.wake();
    if ("error" in answer || answer.done) return this.stopped(answer);
    const entry = this.nextEntry();
    const { value, index, tracker, contents } = entry;
    if (this.lastRead) this.lastRead.answered = true;
    if (tracker && !this.isCertain(index, value, answer.value)) {
      this.explainDrop(
        entry,
        "yielded nothing for an earlier item, so this value could belong to either item",
      );
      entry.become(value, index, tracker.forValue(false), contents);
    }
    if (entry.cancelled) return this.failCancelled(entry);
    if (this.quota) entry.chargeTo(this.quota);
    this.send(entry, answer.value);
  }

  /**
   * Whether `output` surely belongs to the item read last. A stage that reads ahead looks just like one
   * that drops items, unless it gives back the item itself. An equal number or string could be chance,
   * so that counts only for a stage that has been seen to pass items on and to do nothing else.
   */
  private isCertain(index: number, item: unknown, output: unknown): boolean {
    const same = Object.is(item, output);
    const inStep = (this.unanswered ?? index) === index;
    if (!same) this.passesItemsOn = false;
    else if (inStep) this.passesItemsOn ??= true;
    return inStep || same && (Object(item) === item || this.passesItemsOn === true);
  }

  private stopped(how: Answer): void {
    for (const pull of this.pulls.take()) pull(DONE);
    this.pulls = new Ring();
    if ("error" in how) {
      // A function that throws before it reads fails the next item, or it would start for ever.
      const unread = this.lastRead === undefined && this.queue.size > 0;
      this.fail(unread ? this.queue.shift() : this.nextEntry(), how.error, 1);
      this.breakage = how.error;
      this.state = this.restarts && !this.inputEnded ? "new" : "broken";
    } else {
      this.state = "returned";
      if (!this.inputEnded) this.host.stopBefore(this);
    }
    this.releaseCurrent();
  }

  /** Deals with an item that is cancelled, or comes when the function is no more. */
  private refuse(entry: ItemEntry): void {
    this.loop.wake();
    if (entry.cancelled) return this.failCancelled(entry);
    if (this.state === "returned" && !this.inputEnded) return this.drop(entry);
    const reason = this.breakage
      ? "it has failed"
      : "its input had already ended when ctx.push added the item. With feedback, a custom stage " +
        "must not read ahead. To run another batch here, give .pipe the batch itself";
    const message = `Cannot pass the item to stage ${show(this.name)}: ${reason}`;
    this.fail(entry, new RunError(message, this.breakage && { cause: this.breakage }), 1);
  }

  override flush(): void {
    this.inputEnded = true;
    // With no input at all it still runs, for it may have something to give. Not after a throw.
    if (this.state === "new" && this.breakage) this.state = "broken";
    else if (this.state === "new") this.start();
    this.loop.wake();
  }

  /** Drops the items that the run has given up on, and closes a function that has read one. */
  private applyCutoff(cutoff: NodeCutoff): void {
    const { queue } = this;
    for (const entry of queue.remove((entry) => cutoff.excludes(entry))) cutoff.drop(entry);
    for (const entry of queue.remove((entry) => cutoff.mayNotBegin(entry))) {
      cutoff.dropUnbegun(entry);
    }
    const { current, lastRead } = this;
    const beyond = current
      ? cutoff.excludes(current)
      : lastRead && lastRead.index > cutoff.lastIndex;
    if (this.state !== "running" || !beyond || this.mayTakeEarlierItems(cutoff)) return;
    this.closing = this.close(
      new RunError(`Stage ${show(this.name)} was closed: the run needs no more of its values`),
    );
    this.state = "returned";
    this.answer = undefined;
    this.asked = false;
    this.current = undefined;
    if (current && !lastRead!.answered) cutoff.drop(current);
    else if (current) cutoff.endGenerator(current);
  }

  /**
   * In an unordered run, items from before the cut-off may come behind one from after it. The function
   * stays for them only if it has done with the later ones, which it might otherwise never have, or give
   * out under an earlier item's index.
   */
  private mayTakeEarlierItems({ lastIndex, unneeded }: NodeCutoff): boolean {
    const { host: { order, nodes }, upstream, queue, pulls, lastRead } = this;
    const isDone = pulls.size > 0 && lastRead!.answered && this.furthestUnanswered <= lastIndex;
    if (order.ordered || unneeded || !isDone) return false;
    return queue.size > 0 ||
      nodes.some((node) => upstream[node.id] && (!node.idle || node.holding));
  }

  /** Its input throws, so that it does not take what it has read for all there is. */
  override close(reason: unknown): Promise<void> | undefined {
    if (this.state !== "running") return this.closing;
    const suspended = !this.asked || this.answer !== undefined || this.pulls.size > 0;
    this.aborted = { reason };
    for (const pull of this.pulls.take()) pull(Promise.reject(reason));
    return generatorClosed(new Promise((resolve) => resolve(this.output?.return?.())), suspended);
  }
}
