/** Decides what a stage's workers are, and prepares what they are started with. */
import { CloneError, ConfigError, show, WorkerError } from "../../errors.ts";
import type { StageSpec } from "../../plan/plan.ts";
import {
  chooseIsolation,
  type Isolation,
  threadsCanBeKilled,
  threadsHaveHeapLimit,
} from "../../runtime/isolation.ts";
import { exists, isCompiled } from "../../runtime/packaging.ts";
import { descend } from "../../shipping/ancestry.ts";
import type { Medium } from "../../protocol/messages.ts";
import { pack } from "../../codec/values.ts";
import type { ExecutorHost } from "../executor.ts";
import { connector } from "./connection.ts";
import { entriesOfBundle, entryInPackage } from "./entry_url.ts";
import type { Cargo, Launch } from "./lifeline.ts";

/** The board has a place for each slot. */
const MOST_SLOTS = 65_536;

export function slotsPerWorker(spec: StageSpec): number {
  return Math.min(spec.concurrency, MOST_SLOTS);
}

export function hasTimeout({ timeout = Infinity }: StageSpec): boolean {
  return timeout !== Infinity;
}

export function isolationFor(spec: StageSpec, timeout: boolean): Isolation {
  if (spec.isolation !== "auto") return spec.isolation;
  const needs = { timeout, maxMemory: spec.maxMemory !== undefined, sharedMemory: false };
  if (chooseIsolation(needs) === "thread") return "thread";
  return chooseIsolation({ ...needs, sharedMemory: holdsSharedMemory(spec.capture) });
}

export async function prepare(
  spec: StageSpec,
  host: ExecutorHost,
  place: Isolation,
): Promise<Launch> {
  const { name, maxMemory } = spec;
  if (place === "thread" && maxMemory !== undefined && !threadsHaveHeapLimit) {
    throw new ConfigError(
      `Cannot run stage ${
        show(name)
      } in threads with maxMemory: ${maxMemory}, since this runtime ` +
        'can limit only the memory of a subprocess. Use { isolation: "process" }.',
    );
  }
  const entry = entryUrl(name, place);
  const connect = await connector(place);
  let cargo: Promise<Cargo> | undefined;
  return {
    spec,
    connect,
    interrupts: place === "thread" && !threadsCanBeKilled,
    options: {
      entry,
      slots: slotsPerWorker(spec),
      maxMemory,
      compress: spec.compress === true,
      handleSignals: host.handleSignals,
    },
    cargo: () => cargo ??= loadCargo(spec, place),
  };
}

/** Throws what starting the stage's workers would, for its code and its capture. */
export async function checkCargo(spec: StageSpec): Promise<void> {
  await loadCargo(spec, "thread");
}

function entryUrl(stage: string, place: Isolation): URL {
  const cannot = `Cannot start the workers of stage ${show(stage)}`;
  if (place === "process" && isCompiled()) {
    throw new WorkerError(
      `${cannot}: a compiled executable has no runtime to run subprocesses with. ` +
        'Use { isolation: "thread" }.',
    );
  }
  const found = entryInPackage() ?? entriesOfBundle().find(exists);
  if (found) return found;
  throw new WorkerError(
    `${cannot}: millrace is part of a bundle, and workers need a file of their own.\n` +
      "Keep millrace out of the bundle (--external:millrace), or build an ES module and bundle " +
      "node_modules/millrace/dist/src/worker/entry.js as millrace_worker.js beside it.",
  );
}

async function loadCargo(spec: StageSpec, place: Isolation): Promise<Cargo> {
  const { ship } = await import("../../shipping/ship.ts");
  const { code, data, proxies } = await ship(spec);
  const settings = {
    code,
    proxies: Object.keys(proxies),
    concurrency: slotsPerWorker(spec),
    filter: spec.filter,
    maxMemory: spec.maxMemory,
    ancestry: descend(spec.name, JSON.stringify(code.units)),
  };
  return {
    settings,
    data: packCapture(spec.name, data, place === "thread" ? "thread" : "bytes"),
    proxies,
  };
}

function holdsSharedMemory(root: unknown): boolean {
  const seen = new Set([root]);
  for (const value of seen) {
    if (typeof value !== "object" || value === null) continue;
    if (value instanceof SharedArrayBuffer) return true;
    if (ArrayBuffer.isView(value)) seen.add(value.buffer);
    else {
      const inside = value instanceof Map || value instanceof Set
        ? value.values()
        : Object.values(Object.getOwnPropertyDescriptors(value)).map(({ value }) => value);
      for (const member of inside) if (typeof member === "object") seen.add(member);
    }
  }
  return false;
}

/** Once, so that a replacement sees what the first workers saw, whatever has changed since. */
function packCapture(stage: string, data: object, medium: Medium): unknown {
  const { payload, refused } = pack([data], { medium, move: false });
  const error = refused?.get(0);
  if (!error) return payload;
  const path = error.path.replace(/^value/, "capture");
  const why = error.message.replace(error.path, path);
  throw new CloneError(`Cannot run stage ${show(stage)} in workers. ${why}`, { path });
}
