import {
  type Batch,
  batch,
  breaker,
  cache,
  type Context,
  type Result,
  type Run,
  type StageOptions,
  type Stats,
  task,
} from "../../mod.ts";
import { flow, typeOf } from "./expect.ts";

const numbers = batch<number>();
const url = new URL("file:///stage.ts");

// An untyped batch takes its input from its first stage, and from no later one.
flow(batch().stage((text: string) => text.length)).is<string, number>();
flow(batch().stage((text: string, ctx) => text.length + ctx.index, 4)).is<string, number>();
flow(batch().stage((item) => String(item))).is<unknown, string>();
flow(batch().stage(() => "x")).is<unknown, string>();
flow(batch().filter((n: number) => n > 1)).is<number, number>();
flow(batch().chunk({ by: (n: number) => n % 2 })).is<number, number[]>();
flow(batch().pipe(numbers.stage(String))).is<number, string>();
flow(batch({ retry: 2, ordered: false }).stage((n: number) => n)).is<number, number>();
batch().stage((n: number) => n, { key: (n) => typeOf(n).is<number>() });
// @ts-expect-error: the first stage said string
batch().stage((text: string) => text).run([1]);
// @ts-expect-error: the second stage is given unknown
batch().stage((item) => item).stage((n: number) => n);
// @ts-expect-error: a stated input is not narrowed
batch<string | number>().stage((n: number) => n);
// @ts-expect-error: a string is no number
numbers.stage(String).stage((n: number) => n);

// Promises are awaited, generators emit, and other iterables are values.
flow(numbers.stage(async (n) => `${n}`)).is<number, string>();
flow(numbers.stage((n) => n > 0 ? n : Promise.resolve(null))).is<number, number | null>();
flow(numbers.stage(function* (n) {
  yield n;
  return "ignored";
})).is<number, number>();
flow(numbers.stage(async function* (n) {
  yield [n];
})).is<number, number[]>();
flow(numbers.stage((n) => [n])).is<number, number[]>();
flow(numbers.stage((n) => new Set([n]))).is<number, Set<number>>();
flow(numbers.stage((n) => [n].values())).is<number, ArrayIterator<number>>();
flow(numbers.stage(() => new ReadableStream<string>())).is<number, ReadableStream<string>>();
flow(numbers.stage(() => {})).is<number, void>();
flow(numbers.stage(<T>(item: T) => ({ item }))).is<number, { item: number }>();
flow(numbers.stage(task(url.href, async (n: number) => `${n}`), 2)).is<number, string>();

// Routed values are unwrapped; records that only look like them are not.
flow(numbers.stage((n, ctx) => n > 0 ? ctx.to("text", `${n}`) : n)).is<number, string | number>();
flow(numbers.stage(async function* (n, { to }) {
  yield to("a", n);
})).is<number, number>();
flow(numbers.stage((value) => ({ queue: "a", value }))).is<
  number,
  { queue: string; value: number }
>();

// The context.
numbers.stage((_, ctx) => typeOf(ctx.state).is<Map<string, number>>(), {
  setup: async () => new Map<string, number>(),
  teardown: (state) => typeOf(state).is<Map<string, number>>(),
  key: (n) => n,
});
numbers.stage((_, { state }) => typeOf(state).is<number[]>(), {
  setup() {
    return [1];
  },
});
numbers.filter((n, { state }) => !state.has(n), { setup: () => new Set<number>() });
numbers.stage((_, ctx) => typeOf(ctx.state).is<unknown>());
const counted = (n: number, ctx: Context<{ count: number }>) => n + ctx.state.count;
numbers.stage(counted, { setup: () => ({ count: 0 }) });
// @ts-expect-error: setup gives something else
numbers.stage(counted, { setup: () => "text" });
// @ts-expect-error: there is no setup
numbers.stage(counted);
numbers.stage(String).stage((_, ctx) => ctx.push(1));
// @ts-expect-error: push takes the batch's input, not the stage's
numbers.stage(String).stage((text, ctx) => ctx.push(text));
// @ts-expect-error: also where the input was inferred
batch().stage((n: number, ctx) => ctx.push(`${n}`));

// Options.
flow(numbers.stage((n) => n, { fallback: () => null })).is<number, number | null>();
flow(numbers.stage((n) => n, { fallback: async (n, error) => error.message + n })).is<
  number,
  number | string
>();
numbers.stage(String).stage((text) => text.length, {
  key: (text) => typeOf(text).is<string>(),
  when: (text) => typeOf(text).is<string>(),
  cache: { key: (text) => typeOf(text).is<string>() },
  fallback: (text) => typeOf(text).is<string>(),
});
numbers.stage((n) => n, { cache: cache({ ttl: 1 }), breaker: breaker({ threshold: 1 }) });
const shared: StageOptions<number, string> = { workers: 2 };
flow(numbers.stage((n) => `${n}`, shared)).is<number, string>();
// @ts-expect-error: a misspelt option
numbers.stage((n) => n, { workers: 2, concurency: 2 });
// @ts-expect-error: a bad value
numbers.stage((n) => n, { workers: "many" });
// @ts-expect-error: recycle is no default
batch({ recycle: 2 });

// Modules, filters, chunks and pipes.
flow(numbers.stage(url, { workers: 2, name: "module" })).is<number, unknown>();
flow(numbers.stage<string>(url, { workers: 2, name: "module" })).is<number, string>();
flow(batch<string | null>().filter((text) => text !== null)).is<string | null, string>();
flow(batch().filter((x): x is Date => x instanceof Date, 2)).is<unknown, Date>();
flow(numbers.filter(async (n) => n % 2)).is<number, number>();
flow(batch<string | null>().filter((text) => text !== null, { fallback: () => true })).is<
  string | null,
  string | null
>();
flow(numbers.chunk(2).chunk({ size: 2 })).is<number, number[][]>();
numbers.chunk({ by: (n) => typeOf(n).is<number>(), weight: (n) => n, maxWeight: 9 });
// @ts-expect-error: a chunk has no workers
numbers.chunk({ size: 2, workers: 2 });
flow(numbers.pipe(async function* (items) {
  for await (const n of items) yield n.toFixed();
})).is<number, string>();
flow(numbers.pipe(new TransformStream<number, Date>())).is<number, Date>();
flow(batch<string>().pipe(new TextEncoderStream())).is<string, Uint8Array<ArrayBuffer>>();
flow(numbers.pipe(batch().stage((item) => `${item}`))).is<number, string>();
declare function distinct<T>(items: AsyncIterable<T>): AsyncIterable<T>;
flow(numbers.pipe(distinct)).is<number, number>();
// @ts-expect-error: the nested batch takes strings
numbers.pipe(batch<string>().stage((text) => text));
// @ts-expect-error: the nested batch takes only some of the items
batch<number | string>().pipe(numbers.stage((n) => n));
// @ts-expect-error: the stream takes strings
numbers.pipe(new TransformStream<string, string>());
// @ts-expect-error: the function takes strings
numbers.pipe((items: AsyncIterable<string>) => items);

// Running.
const texts = numbers.stage((n) => `${n}`);
typeOf(await texts.run(new Set([1]))).is<Result<string>[]>();
typeOf(await texts.values(new ReadableStream<number>())).is<string[]>();
typeOf(texts.stream([1])).is<AsyncIterable<Result<string>>>();
typeOf(await texts.drain([1], { on: { result: (r) => typeOf(r).is<Result<string>>() } })).is<
  Stats
>();
typeOf(texts.start()).is<Run<number, string>>();
typeOf(await texts.start().submit(1)).is<string>();
// @ts-expect-error: a bare string is no source
batch<string>().stage((text) => text).run("abc");

// Batch<In, Out> as an annotation.
const annotated: Batch<string, number> = batch<string>()
  .stage((text) => text.length, { name: "length" })
  .stage((n) => n * 2, { from: "length" });
flow(annotated.stage((n) => n > 1)).is<string, boolean>();
flow(annotated.stage((text) => [text], { from: "input" })).is<string, number | string[]>();
export const wider: Batch<"a", number | null> = annotated;
// @ts-expect-error: the wrong output
export const wrongOut: Batch<number, number> = texts;
// @ts-expect-error: the wrong input
export const wrongIn: Batch<number | string, string> = texts;
export const inferred: Batch<string, number> = batch().stage((text: string) => text.length);
// @ts-expect-error: an annotation does not bend what is inferred
export const bent: Batch<number, number> = numbers.stage((n) => `${n}`).chunk(2);
let grown: Batch<number, number> = numbers;
for (let i = 0; i < 3; i++) grown = grown.stage((n) => n + i, { name: `add${i}` });

// Inside a generic function.
export function sizes<T>(items: T[], size: (item: T) => Promise<number>): Promise<number[]> {
  return batch<T>().stage(size, { concurrency: 4 }).stage((n) => n + 1).values(items);
}
export function pairs<In, Out>(before: Batch<In, Out>): Batch<In, Out[]> {
  return before.chunk(2);
}
export function kept<T>(test: (item: T) => boolean): Batch<T, T> {
  return batch<T>().filter((item) => test(item));
}
