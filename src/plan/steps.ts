/** The steps of a batch as the user added them, each checked on its own. */
import { isGeneratorFunction } from "../call/classify.ts";
import { isUrl } from "../util/realm.ts";
import { show } from "../errors.ts";
import { CHUNK, PIPE, STAGE } from "./options.ts";
import type { StageFunction, Transformer } from "./plan.ts";
import { isPool } from "./pool.ts";
import { check, isRecord, refuse, type Rules, snapshot } from "./rules.ts";
import type {
  ChunkOptions,
  PipeOptions,
  StageDefaults,
  StageOptions,
} from "../types/stage_options.ts";

export type Step =
  & { readonly name: string }
  & (
    | {
      readonly kind: "stage" | "filter";
      fn: StageFunction | URL;
      options: StageOptions;
      site: Error | undefined;
    }
    | { readonly kind: "chunk"; options: ChunkOptions }
    | { readonly kind: "custom"; transformer: Transformer; options: PipeOptions }
    | { readonly kind: "nested"; inner: Description; options: PipeOptions }
  );

/** All that a batch is. */
export interface Description {
  readonly options: StageDefaults & { name?: string };
  readonly steps: readonly Step[];
}

export const adding = (name: string): string => `add stage ${show(name)}`;

/** The option `name`, or else `hint` made unique, or else the step's number. */
function nameFor(earlier: readonly Step[], options: unknown, hint: unknown): string {
  const taken = ["input", ...earlier.map((step) => step.name)];
  const given = isRecord(options) ? options.name : undefined;
  if (typeof given === "string" && given !== "") {
    if (!taken.includes(given)) return given;
    refuse(adding(given), `name must differ from those in use: ${taken.map(show).join(", ")}`);
  }
  const usable = typeof hint === "string" && !["", "default", "anonymous"].includes(hint);
  const base = usable ? hint.replace(/^bound /, "") : "";
  if (base !== "" && !taken.includes(base)) return base;
  let number = base === "" ? earlier.length + 1 : 2;
  while (taken.includes(`${base || "stage"}${number}`)) number++;
  return `${base || "stage"}${number}`;
}

function checked<T extends PipeOptions>(name: string, given: unknown, rules: Rules): T {
  check(adding(name), given, rules);
  const options = snapshot(given as T, rules);
  for (const other of ["from", "queues"] as const) {
    if (options.needs && options[other]) {
      refuse(adding(name), `needs and ${other} exclude each other, got ${show(options[other])}`);
    }
  }
  return options;
}

/** Lets a bare number or string stand for the option `name`. */
function expanded(given: unknown, name: string): unknown {
  if (given === undefined) return {};
  return isRecord(given) && !isPool(given) ? given : { [name]: given };
}

export function stageStep(
  { steps: earlier, options: { workers: defaultWorkers } }: Description,
  kind: "stage" | "filter",
  fn: unknown,
  given: unknown,
): Step {
  const name = nameFor(earlier, given, typeof fn === "function" ? fn.name : "");
  if (typeof fn !== "function" && !isUrl(fn)) {
    const got = isRecord(fn) && "stage" in fn && "pipe" in fn ? "a batch. Use .pipe()" : show(fn);
    refuse(adding(name), `a stage must be a function or a module's URL object, got ${got}`);
  }
  if (kind === "filter" && isGeneratorFunction(fn)) {
    refuse(adding(name), "a filter must return true or false, got a generator. Use .stage()");
  }
  const options = checked<StageOptions>(name, expanded(given, "workers"), STAGE);
  if (options.executor && options.workers) {
    refuse(adding(name), `executor and workers exclude each other, got ${show(options.workers)}`);
  }
  // Asking for a kind of worker is asking for one.
  const {
    isolation = "auto",
    workers = isolation === "auto" ? defaultWorkers : defaultWorkers || 1,
  } = options;
  if (!options.executor && !workers) {
    const { recycle, maxMemory, compress } = options;
    const needs = { isolation: isolation !== "auto" && isolation, recycle, maxMemory, compress };
    for (const [option, value] of Object.entries(needs)) {
      if (value) refuse(adding(name), `${option} needs workers, got ${show(value)} without any`);
    }
  } else if (!options.executor) options.workers = workers;
  // A batch around this one may yet give it workers.
  const site = options.workers === 0 ? undefined : new Error();
  return { kind, name, site, fn: isUrl(fn) ? new URL(fn.href) : fn as StageFunction, options };
}

export function chunkStep(earlier: readonly Step[], given: unknown): Step {
  const name = nameFor(earlier, given, "");
  const options = checked<ChunkOptions>(name, expanded(given, "size"), CHUNK);
  const { size, maxWait, maxHeld, weight, maxWeight } = options;
  if ((weight === undefined) !== (maxWeight === undefined)) {
    refuse(
      adding(name),
      `weight and maxWeight go together, got only ${weight ? "weight" : "maxWeight"}`,
    );
  }
  if ((size ?? maxWait ?? maxWeight ?? maxHeld) === undefined) {
    const got = options.by
      ? "only by. To group the whole input in memory, add size: Infinity"
      : show(given);
    refuse(adding(name), `a chunk needs size, maxWait, maxWeight or maxHeld, got ${got}`);
  }
  return { kind: "chunk", name, options };
}

export function customStep(earlier: readonly Step[], x: unknown, given: unknown = {}): Step {
  const name = nameFor(earlier, given, typeof x === "function" ? x.name : "");
  if (typeof x !== "function" && !(isRecord(x) && isRecord(x.readable) && isRecord(x.writable))) {
    refuse(
      adding(name),
      `pipe takes a batch, a function from AsyncIterable to AsyncIterable or a TransformStream, got ${
        show(x)
      }`,
    );
  }
  const options = checked(name, given, PIPE);
  return { kind: "custom", name, transformer: x as Transformer, options };
}

export function nestedStep(
  earlier: readonly Step[],
  inner: Description,
  given: unknown = {},
): Step {
  const name = nameFor(earlier, given, inner.options.name);
  if (inner.steps.length === 0) {
    refuse(adding(name), "the nested batch has no stages. Add one with .stage(fn)");
  }
  return { kind: "nested", name, inner, options: checked(name, given, PIPE) };
}

/** Replaces options in every stage. A stage on the calling thread stays there. */
export function overridden(description: Description, options: StageOptions): Description {
  const { workers: _workers, isolation: _isolation, ...anywhere } = options;
  const steps = description.steps.map((step): Step => {
    if (step.kind === "nested") return { ...step, inner: overridden(step.inner, options) };
    if (step.kind !== "stage" && step.kind !== "filter") return step;
    return { ...step, options: { ...step.options, ...step.options.workers ? options : anywhere } };
  });
  return { ...description, steps };
}
