import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import { createSecretKey } from "node:crypto";
import { Readable, Writable } from "node:stream";
import { runInNewContext } from "node:vm";
import { range, test } from "../support/test.ts";
import { arrivals, cross, echo, media, refusalOf } from "./media.ts";

const nested = (levels, wrap) => range(levels).reduce(wrap, 1);
const wraps = [(a) => ({ a }), (a) => [a], (a) => new Set([a]), (a) => new Map([[0, a]])];

const exact = {
  numbers: [
    0,
    -0,
    NaN,
    Infinity,
    -Infinity,
    0.1,
    2 ** 28,
    -(2 ** 28) - 1,
    2 ** 32,
    2 ** 53,
    5e-324,
  ],
  bigints: [0n, -1n, 2n ** 63n - 1n, 2n ** 63n, -(2n ** 63n) - 1n, 7n ** 200n, -(7n ** 200n)],
  nothing: [undefined, null, { a: undefined }, [undefined], [undefined, 0, 0], [1, undefined], []],
  strings: ["", "\0", "é日😀", "\ud83d", "\ude00", "x".repeat(99) + "\udc00", "\ufeff".repeat(99)],
  "odd keys": [
    JSON.parse('{"__proto__":{"a":1},"__proto_":2}'),
    { constructor: "x", toJSON: 1, hasOwnProperty: 2, toString: 3 },
    { "\ud800": 1, "": 2, 10: 3, 2: 4 },
  ],
  dates: [new Date(0), new Date(-8.64e15), { at: new Date(1_700_000_000_123) }],
  collections: [new Map(), new Map([[{ k: 1 }, new Set([1, "1", NaN])], [undefined, null]])],
  expressions: [/a\/[b]/dgimsuy, new RegExp("\ud800")],
  "boxed primitives": [Object(-0), Object("s"), Object(false), Object(5n)],
  "sparse arrays": [
    Object.assign([], { 3: 1 }),
    new Array(3),
    Object.assign([1], { label: "x" }),
    Object.assign(new Array(1), { label: "x" }),
  ],
  binary: [
    ...[Int8Array, Uint8Array, Uint8ClampedArray, Int16Array, Uint16Array, Int32Array, Uint32Array]
      .map((View) => View.of(1, 2, 100)),
    Float32Array.of(0.5),
    Float64Array.of(-0, 0.1),
    BigInt64Array.of(-1n),
    BigUint64Array.of(1n),
    new Uint8Array(0),
    Uint8Array.of(1, 2).buffer,
    new DataView(Uint8Array.of(1, 2).buffer),
    Buffer.from("text"),
    Buffer.alloc(0),
  ],
};

for (const [kind, values] of Object.entries(exact)) {
  test(`${kind} arrive unchanged by every way`, () => {
    for (const value of values) {
      for (const arrived of arrivals(value)) assert.deepEqual(arrived, value);
    }
    for (const medium of media) assert.deepEqual(cross(values, medium).values, values);
  });
}

test("all of them cross a real thread and come back", async () => {
  const values = Object.values(exact).flat();
  assert.deepEqual(await echo(values), values);
  assert.deepEqual(await echo(exact.strings), exact.strings);
  assert.deepEqual(await echo(exact.numbers), exact.numbers);
});

test("a __proto__ key stays a key, and an invalid date stays invalid", () => {
  for (const arrived of arrivals(JSON.parse('{"__proto__":{"a":1}}'))) {
    assert.equal(Object.getPrototypeOf(arrived), Object.prototype);
    assert.deepEqual(Object.keys(arrived), ["__proto__"]);
  }
  for (const arrived of arrivals(new Date(NaN))) assert.equal(arrived.getTime(), NaN);
});

test("a huge sparse array costs only its elements", () => {
  for (const arrived of arrivals(Object.assign([], { 4_000_000_000: "end" }))) {
    assert.deepEqual(Object.entries(arrived), [["4000000000", "end"]]);
  }
});

test("cycles and shared references inside a value are kept", () => {
  const shared = { n: 1 };
  const date = new Date(5);
  const value = { list: [shared, shared], map: new Map(), set: new Set(), date, again: date };
  value.map.set(value, value.map);
  value.set.add(value.set).add(shared);
  for (const arrived of arrivals(value)) {
    assert.equal(arrived.list[0], arrived.list[1]);
    assert.equal(arrived.map.get(arrived), arrived.map);
    assert.ok(arrived.set.has(arrived.set) && arrived.set.has(arrived.list[0]));
    assert.equal(arrived.again, arrived.date);
  }
  for (const count of [1, 22, 23, 24, 25, 100]) {
    const rows = range(count).map((n) => ({ n }));
    for (const arrived of arrivals([...rows, rows[0]])) assert.equal(arrived[0], arrived.at(-1));
  }
});

test("items of one chunk share nothing", () => {
  for (const medium of media) {
    for (
      const shared of [{ n: 1 }, new Map(), new Date(0), new Uint8Array(4), new ArrayBuffer(4)]
    ) {
      const [a, b, c] = cross([shared, shared, { shared }], medium).values;
      assert.equal(new Set([a, b, c.shared, shared].map((x) => x.buffer ?? x)).size, 4);
    }
  }
});

test("a class instance arrives as a plain object of its own enumerable properties", () => {
  class Point {
    x = 1;
    #secret = 2;
    [Symbol("key")] = 3;
    get y() {
      return this.#secret;
    }
    get [Symbol.toStringTag]() {
      return "Point";
    }
    toJSON() {
      return "wrong";
    }
  }
  class Registry extends Map {}
  const value = [new Point(), Object.assign(Object.create(null), { a: 1 }), new Registry([[1, 2]])];
  for (const arrived of arrivals([...value, new Proxy({ b: 2 }, {})])) {
    assert.deepEqual(arrived, [{ x: 1 }, { a: 1 }, new Map([[1, 2]]), { b: 2 }]);
  }
});

test("objects of another realm keep their kind", () => {
  const source = "({ a: [new Map([[1, new Date(1)]]), new Set([/x/]), Uint8Array.of(1)] })";
  for (const arrived of arrivals(runInNewContext(source))) assert.deepEqual(arrived, eval(source));
});

test("a view brings only its own bytes, unless the value reaches its buffer twice", () => {
  const buffer = Uint8Array.from(range(64)).buffer;
  const pooled = Buffer.from(buffer, 8, 2);
  for (
    const arrived of arrivals([pooled, Buffer.from(buffer, 10, 2), new Uint16Array(buffer, 2, 1)])
  ) {
    assert.deepEqual(arrived, [Buffer.of(8, 9), Buffer.of(10, 11), Uint16Array.of(0x0302)]);
    assert.deepEqual(arrived.map((view) => view.buffer.byteLength), [2, 2, 2]);
  }
  for (const [a, b] of arrivals([new Uint8Array(buffer, 4, 4), new DataView(buffer, 6, 2)])) {
    assert.equal(a.buffer, b.buffer);
    assert.deepEqual([a.byteOffset, a.length, b.byteOffset, b.getUint8(0)], [4, 4, 6, 6]);
  }
  for (const [view, whole] of arrivals([new Uint8Array(buffer), buffer])) {
    assert.equal(view.buffer, whole);
  }
});

test("a SharedArrayBuffer is shared between threads and copied in bytes", async () => {
  const counts = new Int32Array(new SharedArrayBuffer(16), 4, 2).fill(7);
  const [shared] = await echo([counts]);
  const [copied] = cross([counts], "bytes").values;
  counts[0] = 8;
  assert.deepEqual([[...shared], [...copied]], [[8, 7], [7, 7]]);
  assert.ok(copied.buffer instanceof SharedArrayBuffer);
});

test("a function or a symbol is refused with its path", () => {
  const fn = () => {};
  const cases = [
    [fn, "value"],
    [{ rows: [0, 1, { format: fn }] }, "value.rows[2].format"],
    [{ "a b": Object.assign([], { 2: Symbol() }) }, 'value["a b"][2]'],
    [new Map([["k", [fn]]]), 'value.get("k")[0]'],
    [new Map([[1, 1], [fn, 1]]), "value.keys()[1]"],
    [new Set([1, fn]), "value.values()[1]"],
  ];
  for (const [value, path] of cases) {
    const error = refusalOf(value);
    assert.equal(error.path, path);
    assert.ok(error.message.startsWith(`Cannot clone ${path}: it is a `), error.message);
  }
});

test("platform objects are refused instead of arriving empty", () => {
  const { port1 } = new MessageChannel();
  const objects = [
    new URL("https://example.com/"),
    new URLSearchParams(),
    Promise.resolve(),
    new WeakMap(),
    new WeakSet(),
    new WeakRef({}),
    Object(Symbol()),
    new Blob([]),
    new Headers(),
    new Response(),
    new AbortController(),
    new AbortController().signal,
    new EventTarget(),
    new ReadableStream(),
    new TextEncoder(),
    new TextDecoder(),
    new Intl.Collator(),
    new WebAssembly.Memory({ initial: 0 }),
    createSecretKey(Buffer.alloc(8)),
    port1,
    (function* () {})(),
    [].values(),
  ];
  port1.close();
  for (const at of objects) {
    assert.match(refusalOf({ at }).message, /^Cannot clone value\.at: it is an instance of /);
  }
  assert.match(refusalOf(objects[0]).message, /URL\. Send its href/);
});

test("a Node stream is refused, and another class with its methods is copied", () => {
  for (const at of [new Readable(), new Writable()]) {
    assert.match(refusalOf({ at }).message, /^Cannot clone value\.at: it is a stream/);
  }
  class Plumbing {
    on() {}
    pipe() {}
    destroy() {}
  }
  for (const copy of arrivals(new Plumbing())) assert.deepEqual(copy, {});
});

test("a getter is read, and one that throws is named", () => {
  const cause = new Error("no");
  const error = refusalOf([{
    get a() {
      throw cause;
    },
  }]);
  assert.deepEqual([error.path, error.cause], ["value[0].a", cause]);
  const reentrant = {
    before: 1,
    get a() {
      return cross([{ b: [2, "x"] }], "bytes").values[0];
    },
  };
  for (const arrived of arrivals(reentrant)) {
    assert.deepEqual(arrived, { before: 1, a: { b: [2, "x"] } });
  }
});

test("1000 levels cross, and more are refused", async () => {
  const depth = (value) => {
    let levels = 0;
    for (; value !== 1; levels++) value = value.a ?? [...value.values()][0];
    return levels;
  };
  const deepest = wraps.map((wrap) => nested(1000, wrap));
  for (const arrived of [...deepest.flatMap(arrivals), ...await echo(deepest)]) {
    assert.equal(depth(arrived), 1000);
  }
  for (const wrap of wraps) {
    assert.match(refusalOf(nested(1001, wrap)).message, /nested more than 1000 levels/);
  }
  assert.match(refusalOf(nested(100_000, wraps[0])).message, /nested more than 1000 levels/);
});

test("100 MB cross, and a value past the limit is refused", () => {
  const bytes = Buffer.alloc(100_000_000, "abc");
  for (const medium of media) {
    assert.ok(bytes.equals(cross([{ bytes }], medium).values[0].bytes));
    const text = bytes.toString("latin1");
    assert.ok(cross([text], medium).values[0] === text);
  }
  const { message } = refusalOf({ big: new Uint8Array(256 * 2 ** 20) });
  assert.match(message, /^Cannot clone value: it is larger than the limit of 256 MiB/);
});
