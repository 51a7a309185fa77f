/** `.stage()` has one signature, so that an error names the mistake, and it still takes all of these. */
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
