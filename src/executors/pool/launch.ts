/** Prepares what a stage's workers are started with. */
import { warnOfLostClass } from "../../codec/lost_class.ts";
import { pack } from "../../codec/values.ts";
import { CloneError, ConfigError, show, WorkerError } from "../../errors.ts";
import type { StageSpec } from "../../plan/plan.ts";
import type { WorkerSettings } from "../../protocol/control.ts";
import type { Comlink } from "../../protocol/links.ts";
import {
  type Isolation,
  threadsCanBeKilled,
  threadsHaveHeapLimit,
} from "../../runtime/isolation.ts";
import { isCompiled } from "../../runtime/packaging.ts";
import { descend } from "../../shipping/ancestry.ts";
import { ship } from "../../shipping/ship.ts";
import type { ExecutorHost } from "../executor.ts";
import { type Connect, type ConnectionOptions, connectThread } from "./connection.ts";
import { entryInPackage, mayHaveMoved } from "./entry_url.ts";
import { passesEncoded } from "./neighbours/rules.ts";
import { failuresAreFinal, hasTimeout, slotsPerWorker } from "./stage_rules.ts";
import { importInTurn } from "../../runtime/lazy_import.ts";

export interface WorkerInit {
  settings: Omit<WorkerSettings, "memory">;
  /** The captured data, packed. */
  data: unknown;
  proxies: Record<string, object>;
  comlink: Comlink;
}

export interface Launch {
  spec: StageSpec;
  host: ExecutorHost;
  connect: Connect;
  options: ConnectionOptions;
  /** Runs the capture check, once. Workers boot in the meantime. */
  init(): Promise<WorkerInit>;
}

let comlinkModule: Promise<Comlink> | undefined;

/** By the call that added it, a stage of a pool that has no data, and so cannot have changed. */
const packed = new WeakMap<Error, { place: Isolation; stage: PackedStage }>();

type PackedStage = Awaited<ReturnType<typeof packStage>>;

async function packOnce(spec: StageSpec, place: Isolation): Promise<PackedStage> {
  const site = spec.pool && !spec.capture ? spec.site : undefined;
  const known = site && packed.get(site);
  if (known?.place === place && known.stage.code.stage === spec.name) return known.stage;
  const stage = await packStage(spec, place);
  if (site && stage.code.properties.length === 0) packed.set(site, { place, stage });
  return stage;
}

export async function prepare(
  spec: StageSpec,
  host: ExecutorHost,
  place: Isolation,
): Promise<Launch> {
  const { name, maxMemory, filter } = spec;
  if (place === "thread" && maxMemory !== undefined && !threadsHaveHeapLimit) {
    throw new ConfigError(
      `Cannot run stage ${show(name)} in threads with maxMemory: ${maxMemory}, ` +
        'since this runtime can limit only the memory of a subprocess. Use { isolation: "process" }.',
    );
  }
  const entry = await entryUrl(spec, place);
  // Only a subprocess needs MessagePack and node:child_process.
  const connect = place === "thread"
    ? connectThread
    : await (await importInTurn(() => import("./piped_connection.ts"))).loadConnector();
  const slots = slotsPerWorker(spec);

  async function load(): Promise<WorkerInit> {
    const [{ code, data, proxies }, comlink] = await Promise.all([
      packOnce(spec, place),
      comlinkModule ??= importInTurn(() => import("../../protocol/comlink.ts")),
    ]);
    const settings = {
      code,
      proxies: Object.keys(proxies),
      concurrency: slots,
      filter,
      maxMemory,
      maxFailures: failuresAreFinal(spec) ? host.maxFailures : undefined,
      revokesAtOnce: host.cutsOff === true,
      tracesBlocker: hasTimeout(spec) || host.itemTimeouts,
      reportsStarts: spec.rateLimit !== undefined,
      // A server does not know whether the stage retries.
      heedsRetryAfter: spec.retry !== undefined || host.position === undefined,
      passesEncoded: passesEncoded(host),
      plainCalls: host.fastPaths?.plainCalls !== false && !spec.rateLimit,
      interrupts: place === "thread" && !threadsCanBeKilled,
      ancestry: descend(
        name,
        JSON.stringify(code.units, (key, value) => key === "among" ? undefined : value),
      ),
    };
    return { settings, data, proxies, comlink };
  }
  let init: Promise<WorkerInit> | undefined;
  const options = {
    entry,
    slots,
    maxMemory,
    compress: spec.compress === true,
    handleSignals: host.handleSignals,
  };
  return { spec, host, connect, options, init: () => init ??= load() };
}

/**
 * Checks that the stage's code and capture can travel, and packs them. That is done once, so that a
 * replacement sees what the first workers saw, whatever has changed since.
 */
export async function packStage(spec: StageSpec, place: Isolation) {
  const options = { medium: place === "thread" ? place : "bytes", move: false } as const;
  const attempt = async (uncopyable: string[]) => {
    const { code, data, proxies } = await ship(spec, uncopyable);
    const instances: object[] = [];
    const packed = pack([data], { ...options, onInstance: (instance) => instances.push(instance) });
    return { code, data, proxies, instances, ...packed };
  };
  const first = await attempt([]);
  // A worker may be able to import what cannot be copied.
  const { code, proxies, instances, payload, refused } = first.refused
    ? await attempt(
      Object.keys(first.data).filter((key) => pack([first.data[key]], options).refused),
    )
    : first;
  if (!refused) { for (const instance of instances) warnOfLostClass(spec, instance); }
  const error = refused?.get(0);
  if (!error) return { code, data: payload, proxies };
  const path = error.path.replace(/^value/, "capture");
  const why = error.message.replace(error.path, path);
  throw new CloneError(`Cannot run stage ${show(spec.name)} in workers. ${why}`, { path });
}

async function entryUrl({ name, site }: StageSpec, place: Isolation): Promise<URL> {
  const cannot = `Cannot start the workers of stage ${show(name)}`;
  if (place === "process" && isCompiled()) {
    throw new WorkerError(
      `${cannot}: a compiled executable has no runtime to run subprocesses with. ` +
        'Use { isolation: "thread" }.',
    );
  }
  const found = !mayHaveMoved && entryInPackage() ||
    (await import("./bundle_entry.ts")).entryOfBundle(site);
  if (found) return found;
  throw new WorkerError(
    `${cannot}: millrace is part of a bundle, and workers need a file of their own.\n` +
      "Keep millrace out of the bundle (--external:millrace), or bundle " +
      "node_modules/millrace/dist/src/worker/entry.js as millrace_worker.js beside it.",
  );
}
