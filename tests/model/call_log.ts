/**
 * A record of one stage's calls, which workers write as they go and which survives their death. It
 * lies in shared memory or, for subprocesses, in an append-only file. Either gives all records one
 * order, so no check has to compare the clocks of two workers to tell what came first.
 */
import { closeSync, openSync, readSync } from "node:fs";
import { join } from "node:path";
import process from "node:process";

export const EVENT = { start: 1, stall: 2, alive: 3, value: 4, end: 5, dies: 6, cutOff: 7 };
export const FIELDS = 9;
export const MAX_RECORDS = 2 ** 18;

/** Adds a record. Each worker has its own copy of `writer`. */
export function note(writer, event, call, aborted) {
  writer.worker ??= Math.random();
  const { serial, input, part, latest, attempt } = call;
  const { worker, counters } = writer;
  const record = [event, worker, serial, input, part, latest, attempt, +!!aborted, Date.now()];
  if (writer.file) {
    writer.fs ??= process.getBuiltinModule("node:fs");
    writer.descriptor ??= writer.fs.openSync(writer.file, "a");
    writer.fs.writeSync(writer.descriptor, new Uint8Array(new Float64Array(record).buffer));
  } else {
    // The first counter hands out positions, and each of the others says that a record is complete.
    const position = Atomics.add(counters, 0, 1);
    if (position >= MAX_RECORDS) throw new Error("The call log is full");
    writer.records.set(record, position * FIELDS);
    Atomics.store(counters, position + 1, 1);
  }
}

function decode(numbers, offset, position) {
  const [event, worker, serial, input, part, latest, attempt, aborted, time] = numbers
    .subarray(offset * FIELDS, (offset + 1) * FIELDS);
  return { position, event, worker, serial, input, part, latest, attempt, aborted, time };
}

function inMemory() {
  const counters = new Int32Array(new SharedArrayBuffer(4 * (MAX_RECORDS + 1)));
  const records = new Float64Array(new SharedArrayBuffer(8 * FIELDS * MAX_RECORDS));
  let next = 0;
  // A thread that is ended in the middle of a record leaves it incomplete for good.
  let incomplete = [];
  function read() {
    const positions = incomplete;
    incomplete = [];
    const end = Math.min(Atomics.load(counters, 0), MAX_RECORDS);
    while (next < end) positions.push(next++);
    const found = [];
    for (const position of positions) {
      if (Atomics.load(counters, position + 1)) found.push(decode(records, position, position));
      else incomplete.push(position);
    }
    return found;
  }
  return { target: { counters, records }, read, close() {} };
}

function inFile(file) {
  const descriptor = openSync(file, "a+");
  const numbers = new Float64Array(FIELDS * 1024);
  let next = 0;
  function read() {
    const found = [];
    for (;;) {
      const bytes = new Uint8Array(numbers.buffer);
      const length = readSync(descriptor, bytes, 0, bytes.length, next * FIELDS * 8);
      const count = Math.floor(length / (FIELDS * 8));
      if (count === 0) return found;
      for (let i = 0; i < count; i++) found.push(decode(numbers, i, next++));
    }
  }
  return { target: { file }, descriptor, read, close: () => closeSync(descriptor) };
}

export function openLog(stage, folder) {
  const medium = stage.place === "process" ? inFile(join(folder, stage.name)) : inMemory();
  const ownWriter = { ...medium.target, descriptor: medium.descriptor };
  const records = [];
  return {
    writer: { ...medium.target, calls: 0 },
    markCutOff: () => note(ownWriter, EVENT.cutOff, {}),
    /** Gives the records that are new since the last time. */
    read() {
      const found = medium.read();
      for (const record of found) records.push(record);
      return found;
    },
    /** Gives the calls in the order of their starts, and the position of the cut-off. */
    close() {
      this.read();
      medium.close();
      return summarise(stage, records.sort((a, b) => a.position - b.position));
    },
  };
}

/**
 * A call lasts from `position` to `lastSeen`, its last sign of life. It surely holds a slot up to
 * `heldSlot`: a paused generator may lend its slot, and a call that was given up has none.
 * `notBefore` is a time before which its timeout cannot have begun to count.
 */
function summarise(stage, records) {
  const calls = new Map();
  const timesByWorker = new Map();
  let cutOff;
  for (const record of records) {
    const { event, worker, serial, position } = record;
    if (event === EVENT.cutOff) {
      cutOff ??= position;
      continue;
    }
    if (!timesByWorker.has(worker)) timesByWorker.set(worker, []);
    const times = timesByWorker.get(worker);
    const id = `${worker} ${serial}`;
    if (event === EVENT.start) {
      calls.set(id, { ...record, notBefore: times.at(-2 * stage.concurrency - 2) ?? 0 });
    }
    times.push(record.time);
    const call = calls.get(id);
    call.lastSeen = position;
    if (event === EVENT.stall || event === EVENT.dies) call.endangersWorker = true;
    if (event === EVENT.end) call.ended = true;
    if ((event === EVENT.value || event === EVENT.end) && !record.aborted) {
      call.heldSlot ??= position;
    }
  }
  return { calls: [...calls.values()], cutOff };
}
