import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { createReadStream, writeFileSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { Readable } from "node:stream";
import { batch, ConfigError } from "../../mod.ts";
import { brief, collect, endless } from "../support/places.ts";
import { gate, idle, range, runScript, test, until, withFolder } from "../support/test.ts";

const same = batch().stage((x) => x);

async function* slowly(items) {
  for (const item of items) yield await item;
}

test("every kind of iterable is a source", async () => {
  const sources = [
    [1, 2, 3],
    new Set([1, 2, 3]),
    new Uint8Array([1, 2, 3]),
    [1, 2, 3].values(),
    slowly([1, 2, 3]),
    Readable.from([1, 2, 3]),
    new ReadableStream({
      start(controller) {
        for (const n of [1, 2, 3]) controller.enqueue(n);
        controller.close();
      },
    }),
  ];
  for (const source of sources) assert.deepEqual(await same.values(source), [1, 2, 3]);
  assert.equal(sources.at(-1).locked, false);
  assert.deepEqual(await same.values(new Map([["a", 1]])), [["a", 1]]);
});

test("a bare string is refused, with the way out", async () => {
  const refusal = { name: "ConfigError", message: /string.*"abc".*array/ };
  await assert.rejects(same.run("abc"), refusal);
  assert.throws(() => same.stream("abc"), refusal);
  const run = same.start();
  await assert.rejects(run.feed("abc"), refusal);
  assert.deepEqual(await run.results(), []);
});

test("what cannot be iterated is refused", async () => {
  for (const source of [undefined, null, 5, { length: 1 }, slowly]) {
    await assert.rejects(same.run(source), ConfigError);
  }
  await assert.rejects(same.run(Promise.resolve([1])), /Await it first/);
});

test("a stream that nobody reads starts nothing", async () => {
  const source = endless();
  let setups = 0;
  batch().stage((x) => x, { setup: () => setups++ }).stream(source);
  await idle();
  assert.deepEqual([source.pulled, setups], [0, 0]);
});

test("an async source's items are worked on while it waits, and it is asked once at a time", async () => {
  const firstDone = gate();
  let [asked, waiting] = [0, 0];
  const next = async () => {
    assert.equal(waiting++, 0);
    if (asked++ === 1) await firstDone;
    waiting--;
    return { done: asked > 3, value: asked };
  };
  const values = await batch().stage((n) => (firstDone.open(), n)).values({
    [Symbol.asyncIterator]: () => ({ next }),
  });
  assert.deepEqual([values, asked], [[1, 2, 3], 4]);
});

for (const [kind, wrap] of [["sync", (items) => items], ["async", slowly]]) {
  test(`when a ${kind} source throws, what was taken is delivered and then its own error thrown`, async () => {
    for (const thrown of [new Error("disk"), undefined]) {
      const source = function* () {
        yield* range(3);
        throw thrown;
      };
      const slow = batch().stage((n) => idle().then(() => n)).chunk(2);
      const seen = [];
      await assert.rejects(async () => {
        for await (const result of slow.stream(wrap(source()))) seen.push(result);
      }, (error) => error === thrown);
      assert.deepEqual(brief(seen), [[0, 1], [2]]);
      for (const way of ["run", "values", "drain"]) {
        await assert.rejects(slow[way](wrap(source())), (error) => error === thrown);
      }
    }
  });

  test(`break closes a ${kind} source before the loop is left`, async () => {
    const source = endless();
    const paced = batch({ queueSize: 2 }).stage((x) => x);
    for await (const _ of paced.stream(wrap(source))) {
      await idle();
      break;
    }
    assert.ok(source.closed);
  });
}

test("a source that cannot be opened, or breaks the protocol, rejects the run", async () => {
  const locked = new ReadableStream();
  locked.getReader();
  await assert.rejects(same.run(locked), TypeError);
  await assert.rejects(same.run({ [Symbol.iterator]: () => assert.fail("unopened") }), /unopened/);
  await assert.rejects(same.run({ [Symbol.iterator]: () => ({ next() {} }) }), TypeError);
  await assert.rejects(same.run({ [Symbol.asyncIterator]: () => ({ next() {} }) }), TypeError);
});

test("a source that ended by itself is not closed again", async () => {
  let closed = 0;
  const iterator = { next: () => ({ done: true }), return: () => closed++ };
  await same.run({ [Symbol.iterator]: () => iterator });
  assert.equal(closed, 0);
});

test("a ReadableStream that fails rejects the run and is unlocked", async () => {
  const stream = new ReadableStream({ pull: (controller) => controller.error(new Error("cut")) });
  await assert.rejects(same.run(stream), /cut/);
  assert.equal(stream.locked, false);
});

test("an abort does not wait for a silent source, and closes one that can be closed", async () => {
  let cancelled = false;
  const web = new ReadableStream({ cancel: () => void (cancelled = true) });
  const node = new Readable({ read() {} });
  for (const source of [web, node, slowly([gate()])]) {
    const controller = new AbortController();
    const running = same.run(source, { signal: controller.signal });
    await idle();
    controller.abort(new Error("enough"));
    await assert.rejects(running, /enough/);
  }
  await until(() => !web.locked);
  assert.deepEqual([cancelled, node.destroyed], [true, true]);
});

test("a source whose closing throws does not hide why the run ended", async () => {
  const iterator = { next: () => ({ value: 1 }), return: () => assert.fail("closing") };
  const failing = batch().stage(() => Promise.reject(new Error("the item")));
  await assert.rejects(failing.values({ [Symbol.iterator]: () => iterator }), /the item/);
});

test("readline loses no line while the stages start", () =>
  withFolder(async (folder) => {
    const file = join(folder, "lines.txt");
    writeFileSync(file, "a\nb\nc\n");
    const input = createReadStream(file);
    const lines = createInterface({ input });
    const read = new Promise((resolve) => input.on("close", resolve));
    assert.deepEqual(await batch().stage((x) => x, { setup: () => read }).values(lines), [
      "a",
      "b",
      "c",
    ]);
  }), { deadline: 10_000 });

test("a file stream that fails while the stages start rejects the run, not the process", async () => {
  const { code, stdout, stderr } = await runScript(`
    import { createReadStream } from "node:fs";
    import { batch } from "millrace";
    const stream = createReadStream(new URL("./missing", import.meta.url));
    const failed = new Promise((resolve) => stream.on("close", resolve));
    await batch()
      .stage((x) => x, { setup: () => failed })
      .run(stream)
      .catch((error) => console.log(error.code));
  `);
  assert.deepEqual({ code, stdout, stderr }, { code: 0, stdout: "ENOENT\n", stderr: "" });
});

for (const text of ["some output", ""]) {
  test(`a child's output is whole if the child exits before the stages are ready ("${text}")`, async () => {
    const child = spawn("printf", ["%s", text]);
    const setup = () => exited.then(idle);
    const exited = once(child, "exit");
    const parts = await batch().stage(String, { setup }).values(child.stdout);
    assert.equal(parts.join(""), text);
  });
}

test("a stream given to .stream() keeps its data and its error until the loop begins", async () => {
  const child = spawn("printf", ["output"]);
  const missing = createReadStream("no such file");
  const [output, failing] = [child.stdout, missing].map((source) => same.stream(source));
  await Promise.all([once(child, "exit"), until(() => missing.closed)]);
  await idle();
  assert.equal(brief(await collect(output)).join(""), "output");
  await assert.rejects(collect(failing), /ENOENT/);
});

for (const first of ["the listener", "the run"]) {
  test(`a stream of objects that flows to a listener waits for the stages too, ${first} first`, async () => {
    const heard = [];
    const source = Readable.from(range(3000));
    const listen = () => source.on("data", (n) => heard.push(n));
    if (first === "the listener") listen();
    const values = batch().stage((n) => n, { setup: idle }).values(source);
    if (first === "the run") listen();
    assert.deepEqual([await values, heard], [range(3000), range(3000)]);
  });
}

test("a program ends after a run that never came to read its open stdin", async () => {
  const { code, stdout } = await runScript(
    `
    import process from "node:process";
    import { batch } from "millrace";
    const setup = () => new Promise((_, fail) => setTimeout(fail, 10, new Error("no start")));
    await batch().stage(String, { setup }).run(process.stdin).catch((e) => console.log(e.message));
  `,
    { stdio: "pipe", deadline: 10_000 },
  );
  assert.deepEqual([code, stdout], [0, "no start\n"]);
});
