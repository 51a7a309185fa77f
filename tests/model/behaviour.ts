/** The functions of a scenario's stages. They log their calls, take their time and meet faults. */
import process from "node:process";
import { transfer } from "../../mod.ts";
import { EVENT, FIELDS, MAX_RECORDS, note } from "./call_log.ts";
import {
  bytesOf,
  countOf,
  faultOf,
  generated,
  isWhole,
  itemsIn,
  mapped,
  mix,
  PARTS,
  passes,
} from "./items.ts";

/** Gives the item a buffer that is marked to be moved. */
export function withBytes(item) {
  item.bytes = bytesOf(item);
  return transfer(item, [item.bytes.buffer]);
}

function block(ms) {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

function wait(ms) {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

function delayOf({ slow }, { input, first, hash }) {
  if (!slow || !first || input < slow.from || input >= slow.to) return 0;
  return input === slow.from ? slow.firstMs : slow.ms * (hash % 6 === 0 ? 6 : 1);
}

function begin(stage, writer, value, ctx) {
  const items = itemsIn(value);
  const [{ input, part }] = items;
  const attempt = ctx?.attempt ?? 1;
  const latest = items.reduce((most, item) => Math.max(most, item.input), 0);
  const call = { serial: ++writer.calls, input, part, latest, attempt, items, value };
  note(writer, EVENT.start, call);
  call.fault = faultOf(stage, items, attempt);
  call.signal = stage.watchesSignal ? ctx.signal : undefined;
  call.delay = call.fault?.linger === undefined ? delayOf(stage, items[0]) : 0;
  return call;
}

function mark(writer, event, call) {
  note(writer, event, call, call.signal?.aborted);
}

/** Does all that a call does before its first value and that needs no waiting. */
function strike(stage, writer, call) {
  const { fault } = call;
  if (stage.transfer && !isWhole(call.value)) throw new Error("The item has lost its bytes");
  if (fault?.kind === "throw" && fault.after === 0) throw new Error("planned");
  if (fault?.kind === "exit" || fault?.kind === "kill") {
    mark(writer, EVENT.dies, call);
    if (fault.kind === "exit") process.exit(9);
    else process.kill(process.pid, "SIGKILL");
  }
  if (fault?.blocks) {
    mark(writer, EVENT.stall, call);
    for (;;) {
      block(10);
      mark(writer, EVENT.alive, call);
    }
  }
}

function workAtOnce(stage, writer, call) {
  if (call.delay > 0) block(call.delay);
  strike(stage, writer, call);
}

/** A call that stalls waits for its signal and not for a time, so no load can make it punctual. */
async function workAndWait(stage, writer, call) {
  const { fault, signal } = call;
  if (call.delay > 0) await wait(call.delay);
  else if (call.items[0].hash % 64 === 0) await new Promise((resolve) => setImmediate(resolve));
  strike(stage, writer, call);
  if (fault?.linger === undefined) return;
  mark(writer, EVENT.stall, call);
  if (!signal.aborted) await new Promise((resolve) => signal.addEventListener("abort", resolve));
  for (const end = performance.now() + fault.linger; performance.now() < end;) {
    await wait(5);
    mark(writer, EVENT.alive, call);
  }
  if (fault.kind === "hang") throw new Error("This error of a cancelled call is to be ignored");
}

function answer(stage, { items }) {
  if (stage.filter) return passes(stage, items[0]);
  const outputs = items.map((item) => mapped(stage, item));
  if (stage.transfer) outputs.forEach(withBytes);
  return stage.chunk ? outputs : outputs[0];
}

function* valuesOf(stage, writer, call) {
  const { items: [item], fault } = call;
  const count = fault?.kind === "throw" ? fault.after : countOf(stage, item);
  if (count > 0) mark(writer, EVENT.value, call);
  for (let position = 0; position < count; position++) {
    const output = generated(stage, item, position);
    yield stage.transfer ? withBytes(output) : output;
  }
  if (fault?.kind === "throw") throw new Error("planned");
}

/** The stage's function, and what a worker needs to run it. */
export function behaviourOf(stage, writer) {
  function plain(value, ctx) {
    const call = begin(stage, writer, value, ctx);
    try {
      workAtOnce(stage, writer, call);
      return answer(stage, call);
    } finally {
      mark(writer, EVENT.end, call);
    }
  }

  async function waiting(value, ctx) {
    const call = begin(stage, writer, value, ctx);
    try {
      await workAndWait(stage, writer, call);
      return answer(stage, call);
    } finally {
      mark(writer, EVENT.end, call);
    }
  }

  function* plainGenerator(value, ctx) {
    const call = begin(stage, writer, value, ctx);
    try {
      workAtOnce(stage, writer, call);
      yield* valuesOf(stage, writer, call);
    } finally {
      mark(writer, EVENT.end, call);
    }
  }

  async function* waitingGenerator(value, ctx) {
    const call = begin(stage, writer, value, ctx);
    try {
      await workAndWait(stage, writer, call);
      for (const output of valuesOf(stage, writer, call)) yield output;
    } finally {
      mark(writer, EVENT.end, call);
    }
  }

  const [immediate, deferred] = stage.generator
    ? [plainGenerator, waitingGenerator]
    : [plain, waiting];
  const body = stage.waits ? deferred : immediate;
  let fn = body;
  if (stage.generator === "returned") fn = (value, ctx) => body(value, ctx);
  // A function with one parameter is given no `ctx`, which is a path of its own.
  else if (body === plain && !stage.attempts && stage.salt % 3 > 0) fn = (value) => body(value);

  const capture = {
    ...{ stage, writer, body, transfer, EVENT, FIELDS, MAX_RECORDS, PARTS, note },
    ...{ bytesOf, countOf, faultOf, generated, isWhole, itemsIn, mapped, mix, passes },
    ...{ withBytes, block, wait, delayOf, begin, mark, strike },
    ...{ workAtOnce, workAndWait, answer, valuesOf },
  };
  return { fn, capture };
}
