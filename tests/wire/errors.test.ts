import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { runInNewContext } from "node:vm";
import { batch } from "../../mod.ts";
import { decode, encode } from "../../src/codec/codec.ts";
import * as errors from "../../src/errors.ts";
import { test } from "../support/test.ts";
import { arrivals } from "./media.ts";

const outline = (
  error,
) => [error.constructor, error.name, error.message, error.stack, { ...error }];

test("built-in and millrace errors keep their class, text, stack and properties", () => {
  const classes = [Error, EvalError, RangeError, ReferenceError, SyntaxError, TypeError, URIError];
  classes.push(...Object.values(errors).filter((value) => value.prototype instanceof Error));
  const all = classes.map((Class) => Object.assign(new Class("text \ud800"), { status: 503 }));
  all.push(new errors.WorkerError("died", { exitCode: 3 }));
  for (const error of all) {
    for (const arrived of arrivals(error)) {
      assert.deepEqual(outline(arrived), outline(error));
      assert.ok(!("cause" in arrived));
    }
  }
});

test("a subclass arrives as its nearest known class, under its own name", () => {
  class Own extends RangeError {
    name = "Own";
  }
  class Inherited extends Error {
    get name() {
      return "Inherited";
    }
  }
  for (const [own, inherited] of arrivals([new Own("a"), new Inherited("b")])) {
    assert.deepEqual([own.constructor, own.name], [RangeError, "Own"]);
    assert.deepEqual([inherited.name, Object.keys(inherited)], ["Inherited", []]);
  }
  for (const arrived of arrivals(runInNewContext("new TypeError('far')"))) {
    assert.deepEqual([arrived.constructor, arrived.message], [TypeError, "far"]);
  }
});

test("causes, aggregates and cycles among errors are kept", () => {
  const inner = new TypeError("inner", { cause: 0 });
  const all = new AggregateError([inner, "text"], "all", { cause: inner });
  inner.owner = all;
  for (const { error } of arrivals({ error: all })) {
    assert.ok(error instanceof AggregateError);
    assert.deepEqual([error.message, error.errors[1], Object.keys(error)], ["all", "text", []]);
    assert.equal(error.errors[0], error.cause);
    assert.equal(error.cause.owner, error);
    assert.equal(error.cause.cause, 0);
  }
});

test("a DOMException and a system error keep their codes", () => {
  for (const arrived of arrivals(new DOMException("stop", "AbortError"))) {
    assert.ok(arrived instanceof DOMException);
    assert.deepEqual([arrived.name, arrived.message, arrived.code], ["AbortError", "stop", 20]);
  }
  assert.throws(() => readFileSync(new URL("./absent", import.meta.url)), (error) => {
    return arrivals(error).every(({ code, message }) =>
      code === "ENOENT" && message === error.message
    );
  });
});

test("an error arrives without the properties that cannot cross", () => {
  const shared = { n: 1 };
  const error = Object.assign(new Error("failed", { cause: Symbol() }), {
    request: { shared, url: new URL("https://example.com/") },
    retry() {},
    kept: shared,
  });
  Object.defineProperty(error, "trap", { enumerable: true, get: () => assert.fail("was read") });
  for (const [arrived, after] of arrivals([error, shared])) {
    assert.deepEqual([arrived.message, { ...arrived }], ["failed", { kept: { n: 1 } }]);
    assert.equal(arrived.kept, after);
  }
});

test("an endless chain of causes is cut, not refused", () => {
  let error = new Error("root");
  for (let i = 0; i < 1500; i++) error = new Error(`level ${i}`, { cause: error });
  for (const arrived of arrivals(error)) assert.equal(arrived.cause.message, "level 1498");
});

test("an inherited code leaves a worker, and does not change what a store knows an input by", async () => {
  const make = () =>
    new (class extends Error {
      get code() {
        return "E_OWN";
      }
    })("down");
  const [{ code }] = await batch().stage(make, 1).values([0]);
  assert.deepEqual([code, decode(encode(make())).code], ["E_OWN", undefined]);
});
