const { batch, ConfigError, task } = require("millrace");
const testFakeTime = require("../fake_time.cjs");
const pipelines = require("./src/pipelines");

describe.each(["real", "fake"])("with %s timers", (timers) => {
  beforeEach(() => void (timers === "fake" && jest.useFakeTimers()));
  afterEach(() => void jest.useRealTimers());

  test("an inline function", async () => {
    expect(await pipelines.plain().values([2, 3])).toEqual([4, 9]);
  });

  test("imports", async () => {
    expect(await pipelines.imports().values(["7"])).toEqual([[7, "0cc1", 11]]);
  });

  test("an imported function and tasks", async () => {
    expect(await pipelines.functions().values([1])).toEqual([96]);
  });

  test("import() in setup", async () => {
    expect(await pipelines.setup().values([1])).toEqual([11]);
  });

  test("capture", async () => {
    expect(await pipelines.captured({ factor: 3 }).values([1])).toEqual([33]);
  });
});

test("a function inside captured data, and an item that is an object", async () => {
  const tools = { scale: (n) => n * 2 };
  const stages = batch().stage(({ n }) => tools.scale(n), { workers: 1, capture: { tools } });
  expect(await stages.values([{ n: 2 }])).toEqual([4]);
});

test("results and errors are instances of the test's own classes", async () => {
  const values = await batch().stage((n) => ({ at: new Date(n) }), 1).values([0]);
  expect(values).toStrictEqual([{ at: new Date(0) }]);
  expect(values).toBeInstanceOf(Array);
  expect(values[0].at).toBeInstanceOf(Date);
  const failed = batch().stage((n) => n.a.b, 1).values([1]);
  await expect(failed).rejects.toThrow(TypeError);
  await expect(failed).rejects.toBeInstanceOf(Error);
  await expect(failed).rejects.not.toBeInstanceOf(RangeError);
  await expect(failed).rejects.not.toBeInstanceOf(class extends Error {});
  expect(() => batch().stage(1)).toThrow(ConfigError);
  expect(() => batch().stage(1)).toThrow(Error);
});

const local = task(__filename, (n) => n);

test("a task in the test file names Jest and the way out", async () => {
  await expect(batch().stage(local, 1).values([1])).rejects.toThrow(/Jest[^]*out of the test file/);
});

testFakeTime({ batch, timers: jest, describe, test, expect, beforeEach, afterEach });
