import { batch, task } from "millrace";
import { afterEach, beforeEach, describe, expect, test, vi } from "vitest";
import testFakeTime from "../fake_time.cjs";
import { levelOf } from "./src/levels";
import * as pipelines from "./src/pipelines";
import rates, { rate } from "./src/rates.json";
import { add } from "./src/tools";

// A file that mocks anything has its own imports compiled in another way.
vi.mock("node:os");

describe.each(["real", "fake"])("with %s timers", (timers) => {
  beforeEach(() => void (timers === "fake" && vi.useFakeTimers()));
  afterEach(() => void vi.useRealTimers());

  test("an inline function", async () => {
    expect(await pipelines.plain().values([2, 3])).toStrictEqual([4, 9]);
  });

  test("imports", async () => {
    expect(await pipelines.imports().values(["a/b"])).toEqual([
      ["<p>b</p>\n", "<em>a</em>", "0cc1", 11],
    ]);
  });

  test("an imported function and tasks", async () => {
    expect(await pipelines.functions().values([1])).toEqual([96]);
  });

  test("import() in setup", async () => {
    expect(await pipelines.setup().values([1])).toEqual([11]);
  });

  test("capture", async () => {
    expect(await pipelines.captured(1).values([1])).toEqual(["<em>34</em>"]);
  });
});

test("stages that are written in the test file", async () => {
  const stages = batch<number>()
    .stage(add, 1)
    .stage(async (n) => add(n) + (await import("./src/step")).step, 1);
  expect(await stages.values([1])).toEqual([31]);
});

test("a refusal has only names that were written", async () => {
  const offset = Number("1");
  const run = batch<number>().stage((n) => add(n) + offset, 1).values([1]);
  await expect(run).rejects.toMatchObject({ names: ["offset"] });
});

const local = task(import.meta.url, (n: number) => n);

test("a task in the test file names Vitest and the way out", async () => {
  await expect(batch().stage(local, 1).values([1])).rejects.toThrow(
    /Vitest[^]*out of the test file/,
  );
});

test("a module with an enum, whose function arrives through a parameter", async () => {
  const run = (fn: typeof levelOf) => batch<number>().stage(fn, 1).values([9]);
  expect(await run(levelOf)).toEqual(["High"]);
});

test("JSON that is imported without an attribute", async () => {
  expect(await batch<number>().stage((n) => n * rate * rates.rate, 1).values([1])).toEqual([9]);
});

testFakeTime({ batch, timers: vi, describe, test, expect, beforeEach, afterEach });
