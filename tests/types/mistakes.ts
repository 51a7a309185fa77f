/** A mistake in the options is reported at the option, and the signatures still take all of these. */
import { batch } from "../../mod.ts";
import { flow } from "./expect.ts";

const numbers = batch<number>();
const wrap = <T>(item: T) => ({ item });

flow(numbers.stage(wrap)).is<number, { item: number }>();
flow(numbers.stage(wrap, 4)).is<number, { item: number }>();
flow(numbers.stage<string>(new URL("file:///stage.ts"), 4)).is<number, string>();

// @ts-expect-error: nothing is no function
numbers.stage(undefined);
// @ts-expect-error: a path is no URL
numbers.stage("./stage.ts");

numbers.stage((n) => n, {
  workers: 2,
  // @ts-expect-error: the error is at the option
  timeout: true,
});

async function* distinct<T>(items: AsyncIterable<T>): AsyncIterable<T> {
  yield* new Set(await Array.fromAsync(items));
}
flow(numbers.pipe(distinct, { queueSize: 1 })).is<number, number>();
flow(numbers.pipe<number, "once">(distinct, { name: "once" }).stage(wrap, { from: "once" }))
  .is<number, { item: number }>();

// @ts-expect-error: the nested batch gives strings
numbers.pipe<number>(numbers.stage(String));
// @ts-expect-error: nothing is no function
numbers.pipe(undefined);

numbers.pipe(numbers.stage(wrap), {
  // @ts-expect-error: the error is at the option, not at the batch
  queueSize: true,
});
numbers.pipe(new TransformStream<number, string>(), {
  // @ts-expect-error: the error is at the option, not at the stream
  qeueSize: 1,
});
