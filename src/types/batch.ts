/** A batch and its options, as users see them. */
import type {
  Bare,
  BesideFunction,
  Drops,
  Emitted,
  EmptyGraph,
  Generates,
  Grown,
  InputOf,
  ItemOf,
  Known,
  Place,
  Placed,
  Reads,
  Routes,
  RoutesWithin,
  Wanted,
} from "./inference.ts";
import type { Pool } from "./pool.ts";
import type { Run, RunOptions, Source } from "./run.ts";
import type { Stats } from "./stats.ts";
import type { Result } from "../errors.ts";
import type {
  ChunkOptions,
  Context,
  PipeOptions,
  StageDefaults,
  StageOptions,
} from "./stage_options.ts";

/** The options of `batch()`, which are the defaults for its runs and for its stages. */
export interface BatchOptions<In = unknown> extends RunOptions<In>, StageDefaults {}

/**
 * A batch with no stages. The `infer` keeps this name out of a user's declaration file.
 * @internal
 */
export type EmptyBatch<In> = EmptyGraph<In> extends infer G ? Batch<In, In, G> : never;

/**
 * The batch that has one more stage, placed at `P`, whose values are `Value`.
 * @internal
 */
export type Extended<In, G, P, Value, MayDrop, MayRoute> =
  Grown<In, G, P, Value, MayDrop, MayRoute> extends [infer Out, infer Next] ? Batch<In, Out, Next>
    : never;

/**
 * A batch or a stream from `Item` to `Value`.
 * @internal
 */
export type Pipeable<Item, Value, Inner> =
  | Batch<Item, Value, Inner>
  | { readable: ReadableStream<Value>; writable: WritableStream<Item> };

/**
 * A pipeline that turns inputs of type `In` into values of type `Out`. A batch is immutable: each
 * method that adds a stage returns a new batch. One batch can run many times, also concurrently.
 *
 * `Out` is the union of the value types of the stages that no other stage reads.
 *
 * Do not write `G` yourself. The compiler infers it, and uses it to check `from` and `needs`
 * against the stages that have a `name`. You can annotate any batch as `Batch<In, Out>`. The
 * compiler then forgets the names, and assumes that the last stage's values are of type `Out`.
 *
 * @example
 * ```ts
 * import { batch } from "millrace";
 *
 * const describe = batch<string>()
 *   .stage((text) => text.split(" "), { name: "words" })
 *   .stage((words) => words.length, { name: "count", from: "words" })
 *   .stage((words) => words.at(-1), { name: "last", from: "words" })
 *   .stage(({ count, last }) => `${count} words up to ${last}`, { needs: ["count", "last"] });
 *
 * console.log(await describe.values(["down the millrace"])); // ["3 words up to millrace"]
 * ```
 */
export interface Batch<in In, out Out, out G = unknown> {
  // The builders see the batch only through `Here`, which is never inferred and so takes its default.
  // Defaults are not compared, which is what lets one batch stand in for another.
  // `stage` has one signature, because an overload turns every mistake into "No overload matches".
  // The overloads of `filter` and `pipe` differ in their type parameters, which callers may write out.
  // The compiler reports the last overload's error, so the last `pipe` takes batches and streams too.

  /**
   * Adds a stage that calls `fn(item, ctx)` for each item and passes on the value that it returns.
   * A promise is awaited. A sync or async generator passes on each value that it yields. An array,
   * `null` or `undefined` is passed on as one ordinary value.
   *
   * `fn` can also be the `URL` of a module whose default export is the function. The values are
   * then `unknown` unless you state their type, as in `.stage<number>(url, 4)`. A `task()` keeps
   * its types.
   *
   * @param options The options, or just the number of workers.
   *
   * @example
   * ```ts
   * import { batch } from "millrace";
   *
   * const squares = await batch<string>()
   *   .stage(function* (line) {
   *     for (const field of line.split(",")) yield Number(field);
   *   })
   *   .stage((n) => n * n, 2)
   *   .values(["1,2", "3"]);
   *
   * console.log(squares); // [1, 4, 9]
   * ```
   *
   * @example
   * ```ts
   * import { batch } from "millrace";
   *
   * const double = new URL("data:text/javascript,export default (n) => n * 2");
   * console.log(await batch<number>().stage<number>(double, 2).values([1, 2])); // [2, 4]
   * ```
   */
  stage<
    Returned = unknown,
    Fallback = never,
    State = unknown,
    Name extends string = string,
    const From extends Wanted = never,
    const Needs extends readonly string[] = never,
    FanOut extends "broadcast" | "round-robin" = "broadcast",
    Keys extends keyof StageOptions = never,
    First = unknown,
    Here = Known<In, Out, G>,
    Module extends unknown = URL,
  >(
    fn:
      | BesideFunction<Module, URL>
      | ((
        item: ItemOf<Here, Reads<From, Needs>, First>,
        ctx: Context<NoInfer<State>, NoInfer<InputOf<Here, First>>>,
      ) => Returned),
    options?:
      | number
      | Pool
      | Placed<
        StageOptions<ItemOf<Here, Reads<From, Needs>, First>, Fallback, State>,
        Here,
        Name,
        From,
        Needs,
        FanOut,
        Keys
      >,
  ): Extended<
    InputOf<Here, First>,
    Here,
    Place<Name, From, Needs, FanOut, Keys>,
    Bare<Emitted<Returned> | Fallback>,
    Generates<Returned>,
    Routes<Emitted<Returned> | Fallback>
  >;

  /**
   * Adds a stage that keeps only the items that pass a type guard, and narrows their type.
   *
   * @param options The options, or just the number of workers.
   *
   * @example
   * ```ts
   * import { batch } from "millrace";
   *
   * const names = batch<string | null>().filter((name) => name !== null).stage((name) => name.length);
   *
   * console.log(await names.values(["mill", null])); // [4]
   * ```
   */
  filter<
    Kept extends ItemOf<Here, Reads<From, Needs>, First>,
    State = unknown,
    Name extends string = string,
    const From extends Wanted = never,
    const Needs extends readonly string[] = never,
    FanOut extends "broadcast" | "round-robin" = "broadcast",
    Keys extends keyof StageOptions = never,
    First = unknown,
    Here = Known<In, Out, G>,
  >(
    fn: (
      item: ItemOf<Here, Reads<From, Needs>, First>,
      ctx: Context<NoInfer<State>, NoInfer<InputOf<Here, First>>>,
    ) => item is Kept,
    options?:
      | number
      | Pool
      | Placed<
        StageOptions<ItemOf<Here, Reads<From, Needs>, First>, false, State>,
        Here,
        Name,
        From,
        Needs,
        FanOut,
        Keys
      >,
  ): Extended<
    InputOf<Here, First>,
    Here,
    Place<Name, From, Needs, FanOut, Keys>,
    Kept,
    true,
    false
  >;

  /**
   * Adds a stage that keeps only the items for which `fn` returns, or resolves to, a truthy value.
   * The other items leave no result.
   *
   * @param options The options, or just the number of workers.
   *
   * @example
   * ```ts
   * import { batch } from "millrace";
   *
   * console.log(await batch<number>().filter((n) => n % 2 === 1).values([1, 2, 3])); // [1, 3]
   * ```
   */
  filter<
    State = unknown,
    Name extends string = string,
    const From extends Wanted = never,
    const Needs extends readonly string[] = never,
    FanOut extends "broadcast" | "round-robin" = "broadcast",
    Keys extends keyof StageOptions = never,
    First = unknown,
    Here = Known<In, Out, G>,
  >(
    fn:
      | ((
        item: ItemOf<Here, Reads<From, Needs>, First>,
        ctx: Context<NoInfer<State>, NoInfer<InputOf<Here, First>>>,
      ) => unknown)
      | URL,
    options?:
      | number
      | Pool
      | Placed<
        StageOptions<ItemOf<Here, Reads<From, Needs>, First>, unknown, State>,
        Here,
        Name,
        From,
        Needs,
        FanOut,
        Keys
      >,
  ): Extended<
    InputOf<Here, First>,
    Here,
    Place<Name, From, Needs, FanOut, Keys>,
    ItemOf<Here, Reads<From, Needs>, First>,
    true,
    false
  >;

  /**
   * Adds a stage that groups items into arrays. When the input ends, the remaining items form a
   * last, shorter chunk.
   *
   * @param options The options, or just the size.
   *
   * @example
   * ```ts
   * import { batch } from "millrace";
   *
   * console.log(await batch<number>().chunk(2).values([1, 2, 3])); // [[1, 2], [3]]
   * ```
   */
  chunk<
    Name extends string = string,
    const From extends Wanted = never,
    const Needs extends readonly string[] = never,
    FanOut extends "broadcast" | "round-robin" = "broadcast",
    Keys extends keyof ChunkOptions = never,
    First = unknown,
    Here = Known<In, Out, G>,
  >(
    options:
      | number
      | Placed<
        ChunkOptions<ItemOf<Here, Reads<From, Needs>, First>>,
        Here,
        Name,
        From,
        Needs,
        FanOut,
        Keys
      >,
  ): Extended<
    InputOf<Here, First>,
    Here,
    Place<Name, From, Needs, FanOut, Keys>,
    ItemOf<Here, Reads<From, Needs>, First>[],
    true,
    false
  >;

  /**
   * Adds the stages of another batch, or a `TransformStream`. The nested stages are named
   * `pipeName/stageName`. A stream can be used only once, so a batch with one can run only once.
   *
   * @example
   * ```ts
   * import { batch } from "millrace";
   *
   * const tidy = batch<string>().stage((text) => text.trim()).filter((text) => text !== "");
   * console.log(await batch<string>().pipe(tidy).values([" mill ", " "])); // ["mill"]
   * ```
   */
  pipe<
    Value,
    Inner = unknown,
    Name extends string = string,
    const From extends Wanted = never,
    const Needs extends readonly string[] = never,
    FanOut extends "broadcast" | "round-robin" = "broadcast",
    Keys extends keyof PipeOptions = never,
    First = unknown,
    Here = Known<In, Out, G>,
  >(
    through: Pipeable<ItemOf<Here, Reads<From, Needs>, First>, Value, Inner>,
    options?: Placed<
      PipeOptions<ItemOf<Here, Reads<From, Needs>, First>>,
      Here,
      Name,
      From,
      Needs,
      FanOut,
      Keys
    >,
  ): Extended<
    InputOf<Here, First>,
    Here,
    Place<Name, From, Needs, FanOut, Keys>,
    Value,
    Drops<Inner>,
    RoutesWithin<Inner>
  >;

  /**
   * Adds a custom stage: a function that reads all of the items as an `AsyncIterable` and yields
   * any number of values. It runs on the calling thread.
   *
   * @example
   * ```ts
   * import { batch } from "millrace";
   *
   * const totals = batch<number>().pipe(async function* (numbers) {
   *   let total = 0;
   *   for await (const n of numbers) yield total += n;
   * });
   *
   * console.log(await totals.values([1, 2, 3])); // [1, 3, 6]
   * ```
   */
  pipe<
    Value,
    Name extends string = string,
    const From extends Wanted = never,
    const Needs extends readonly string[] = never,
    FanOut extends "broadcast" | "round-robin" = "broadcast",
    Keys extends keyof PipeOptions = never,
    First = unknown,
    Here = Known<In, Out, G>,
    Pending extends unknown = object,
  >(
    transform:
      | ((items: AsyncIterable<ItemOf<Here, Reads<From, Needs>, First>>) => AsyncIterable<Value>)
      | BesideFunction<
        Pending,
        Pipeable<ItemOf<Here, Reads<From, Needs>, First>, Value, unknown>
      >,
    options?: Placed<
      PipeOptions<ItemOf<Here, Reads<From, Needs>, First>>,
      Here,
      Name,
      From,
      Needs,
      FanOut,
      Keys
    >,
  ): Extended<
    InputOf<Here, First>,
    Here,
    Place<Name, From, Needs, FanOut, Keys>,
    Value,
    true,
    false
  >;

  /**
   * Returns a diagram of the stages as text. The default format is `"ascii"`.
   *
   * @example
   * ```ts
   * import { batch } from "millrace";
   *
   * console.log(batch<string>().stage((text) => text.trim(), { name: "trim" }).describe("mermaid"));
   * ```
   */
  describe(format?: "ascii" | "mermaid" | "dot"): string;

  /**
   * Runs the batch on a source and resolves to all of the results. An item that fails becomes a
   * result with `ok: false`, and does not reject the promise.
   *
   * @example
   * ```ts
   * import { batch } from "millrace";
   *
   * for (const result of await batch<string>().stage((text) => BigInt(text)).run(["1", "one"])) {
   *   console.log(result.index, result.ok ? result.value : result.error.name);
   * }
   * ```
   */
  run(source: Source<In>, options?: RunOptions<In, Out>): Promise<Result<Out>[]>;

  /**
   * Runs the batch on a source and resolves to the values alone. The first item that fails cancels
   * the run, and the promise rejects with that item's error.
   *
   * @example
   * ```ts
   * import { batch } from "millrace";
   *
   * console.log(await batch<number>().stage((n) => n + 1).values([1, 2])); // [2, 3]
   * ```
   */
  values(source: Source<In>, options?: RunOptions<In, Out>): Promise<Out[]>;

  /**
   * Runs the batch on a source and yields the results one by one, in constant memory. Leaving the
   * loop early cancels the run and closes the source.
   *
   * @example
   * ```ts
   * import { batch } from "millrace";
   *
   * function* naturals() {
   *   for (let n = 1;; n++) yield n;
   * }
   *
   * for await (const result of batch<number>().stage((n) => n * n).stream(naturals())) {
   *   if (result.ok && result.value > 50) break;
   * }
   * ```
   */
  stream(source: Source<In>, options?: RunOptions<In, Out>): AsyncIterable<Result<Out>>;

  /**
   * Runs the batch on a source for its side effects. It discards the results and resolves to the
   * final statistics. An item that fails is counted in `failed`, and does not reject the promise.
   *
   * @example
   * ```ts
   * import { batch } from "millrace";
   *
   * const stats = await batch<string>().stage((line) => console.log(line)).drain(["a", "b"]);
   * console.log(stats.stages.length); // 1
   * ```
   */
  drain(source: Source<In>, options?: RunOptions<In, Out>): Promise<Stats>;

  /**
   * Starts a live run, to which you add items with `push`, `submit` or `feed`. The run keeps its
   * workers and takes items until you close or stop it.
   *
   * @example
   * ```ts
   * import { batch } from "millrace";
   *
   * const run = batch<number>().stage((n) => n * 2).start({ ordered: false, keep: false });
   * console.log(await run.submit(21)); // 42
   * await run.stop();
   * ```
   */
  start<Item extends In = In>(options?: RunOptions<In, Out>): Run<Item, Out>;
}
