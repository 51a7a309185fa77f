/** The builder: each method checks one step and returns a new batch. */
import { launch, optionsOf, planOf } from "./launch.ts";
import type { BatchOptions, EmptyBatch } from "../types/batch.ts";
import { acceptSource } from "../engine/input/source_reader.ts";
import { readerOf } from "./reader.ts";
import type { Run } from "../types/run.ts";
import type { Stats } from "../types/stats.ts";
import type { Result } from "../errors.ts";
import type { ExecutorFactory } from "../executors/executor.ts";
import { describe } from "../observe/describe.ts";
import { BATCH, STAGE } from "../plan/options.ts";
import { outline } from "../plan/outline.ts";
import { Planner, resolve } from "../plan/resolve.ts";
import { check, checkValue, oneOf, snapshot } from "../plan/rules.ts";
import type { StageOptions } from "../types/stage_options.ts";
import {
  chunkStep,
  customStep,
  type Description,
  nestedStep,
  overridden,
  stageStep,
  type Step,
} from "../plan/steps.ts";
import { refuseBrowser } from "../runtime/browser.ts";
import { keepTailCallers, lastAccess } from "../runtime/call_site.ts";

/** Registered, so that the command line can work with a batch from another copy of the package. */
const TOOLS: unique symbol = Symbol.for("millrace.batch");

type Overrides = Pick<StageOptions, "workers" | "concurrency" | "isolation" | "retry" | "timeout">;

interface Tools {
  override(options: Overrides): unknown;
  check(): Promise<void>;
  /** The batch names a store. An older copy of the package does not say. */
  readonly stored?: boolean;
}

class Builder {
  readonly #description: Description;
  /** It has had all of these steps. The first batch that is built on this one takes it over. */
  #planner: Planner | undefined;

  constructor(description: Description, planner?: Planner) {
    this.#description = description;
    this.#planner = planner;
  }

  #add(step: Step): Builder {
    const { options, steps } = this.#description;
    const planner = this.#planner ?? new Planner(this.#description);
    this.#planner = undefined;
    if ("site" in step && step.site) step.site = lastAccess(this) ?? step.site;
    // Planning finds a wrong name here, at the call that has it.
    planner.add(step);
    const added = planner.nodes.at(-1)!;
    if (added.kind === "stage") {
      (added.spec.executor as ExecutorFactory | undefined)?.check(added.spec);
    }
    return new Builder({ options, steps: [...steps, step] }, planner);
  }

  stage(fn: unknown, options?: unknown): Builder {
    return this.#add(stageStep(this.#description, "stage", fn, options));
  }

  filter(fn: unknown, options?: unknown): Builder {
    return this.#add(stageStep(this.#description, "filter", fn, options));
  }

  chunk(options: unknown): Builder {
    return this.#add(chunkStep(this.#description.steps, options));
  }

  pipe(x: unknown, options?: unknown): Builder {
    const { steps } = this.#description;
    return this.#add(
      x instanceof Builder
        ? nestedStep(steps, x.#description, options)
        : customStep(steps, x, options),
    );
  }

  describe(format: "ascii" | "mermaid" | "dot" = "ascii"): string {
    checkValue("describe the batch", "format", format, oneOf("ascii", "mermaid", "dot"));
    return describe(outline(resolve(this.#description)), format);
  }

  async #finish(keeping: "results" | "values" | "nothing", source: unknown, given: unknown) {
    const options = optionsOf(this.#description, given);
    const { engine } = launch(this.#description, options, { live: false, keeping }, source);
    let kept!: unknown[];
    // An error's stack frames can hold the engine, which must then not hold the results.
    await engine.done.finally(() => kept = engine.sink.kept.take());
    return { engine, kept };
  }

  async run(source: unknown, options?: unknown): Promise<unknown[]> {
    return (await this.#finish("results", source, options)).kept;
  }

  async values(source: unknown, options?: unknown): Promise<unknown[]> {
    return (await this.#finish("values", source, options)).kept;
  }

  async drain(source: unknown, options?: unknown): Promise<Stats> {
    return (await this.#finish("nothing", source, options)).engine.stats();
  }

  /** The run starts when the iteration does, so that a stream nobody reads leaves nothing behind. */
  stream(source: unknown, given?: unknown): AsyncIterable<Result<unknown>> {
    const description = this.#description;
    const options = optionsOf(description, given);
    planOf(description);
    acceptSource(source);
    return {
      [Symbol.asyncIterator]: () =>
        readerOf(launch(description, options, { live: false, keeping: "nothing" }, source).engine),
    };
  }

  start(given?: unknown): Run<unknown, unknown> {
    const options = optionsOf(this.#description, given);
    const keeping = options.keep === false ? "nothing" : "results";
    return launch(this.#description, options, { live: true, keeping }).run;
  }

  get [TOOLS](): Tools {
    return {
      override: (options) => {
        check("override the stages' options", options, STAGE);
        return new Builder(overridden(this.#description, snapshot(options, STAGE)));
      },
      stored: (this.#description.options as { store?: unknown }).store !== undefined,
      check: async () => {
        const { packStage } = await import("../executors/pool/launch.ts");
        for (const node of planOf(this.#description).nodes) {
          if (node.kind === "stage" && node.spec.workers > 0) await packStage(node.spec, "thread");
        }
      },
    };
  }
}

keepTailCallers(Builder.prototype, ["stage", "filter"]);

/**
 * Makes an empty batch. Add stages to it with `.stage()`, and then run it with `.run()`,
 * `.values()`, `.stream()`, `.drain()` or `.start()`.
 *
 * @param options Defaults for every run of the batch, and for its stages.
 *
 * @example
 * ```ts
 * import { batch } from "millrace";
 *
 * const squares = await batch().stage((n: number) => n * n, 2).values([1, 2, 3]);
 * console.log(squares); // [1, 4, 9]
 * ```
 */
export function batch<In = unknown>(options: BatchOptions<In> = {}): EmptyBatch<In> {
  refuseBrowser();
  check("make a batch", options, BATCH);
  return new Builder({ options: snapshot(options, BATCH), steps: [] }) as never;
}

export function isBatch(value: unknown): boolean {
  return typeof value === "object" && value !== null && TOOLS in value;
}

/** A copy of a batch in which these options replace those of its stages. */
export function withStageOptions<B>(original: B, options: Overrides): B {
  return (original as Builder)[TOOLS].override(options) as B;
}

/** Whether the batch's own options may name a store. */
export function mayHaveStore(described: unknown): boolean {
  return (described as Builder)[TOOLS].stored ?? true;
}

/** Checks the graph, and that every worker's function and capture can travel. Runs nothing. */
export function checkBatch(checked: unknown): Promise<void> {
  return (checked as Builder)[TOOLS].check();
}
