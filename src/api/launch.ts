/** Starts a run of a batch, and attaches what its options ask for. */
import { Engine, type Mode } from "../engine/engine.ts";
import { acceptSource } from "../engine/input/source_reader.ts";
import { LiveRun } from "./run.ts";
import type { RunEvents, RunOptions } from "../types/run.ts";
import { show } from "../errors.ts";
import { RUN } from "../plan/options.ts";
import { OVERRIDES, overridesOf } from "../plan/overrides.ts";
import type { Plan } from "../plan/plan.ts";
import { holdPools } from "../plan/analysis.ts";
import { resolve, withAllHeld } from "../plan/resolve.ts";
import { check, refuse, snapshot } from "../plan/rules.ts";
import type { Description } from "../plan/steps.ts";
import { handleSignals } from "./signals.ts";
import { importInTurn } from "../runtime/lazy_import.ts";

export function planOf(description: Description, inline?: boolean): Plan {
  if (description.steps.length === 0) {
    refuse("run the batch", "it has no stages. Add one with .stage(fn)");
  }
  return resolve(description, inline);
}

/** The batch's options, overridden by the run's. */
export function optionsOf(description: Description, given: unknown = {}): RunOptions {
  check("run the batch", given, RUN);
  const overrides = { [OVERRIDES]: overridesOf(given as object) };
  return { ...description.options, ...snapshot(given as RunOptions, RUN), ...overrides };
}

/** Starts a run that keeps `keeping`, reading `source` unless it is live. */
export function launch(
  description: Description,
  options: RunOptions,
  mode: Mode,
  source?: unknown,
): { engine: Engine; run: LiveRun } {
  const described = planOf(description, options.inline);
  const holdsAll = Array.isArray(source) && mode.keeping !== "nothing";
  const plan = holdsAll ? withAllHeld(described) : described;
  const custom = options.store && plan.nodes.find((node) => node.kind === "custom");
  if (custom) {
    refuse(
      "run the batch",
      `the store cannot resume the custom stage ${show(custom.name)}, because it cannot save ` +
        "that stage's state. Use .stage() with a generator instead",
    );
  }
  if (!mode.live) acceptSource(source);
  const release = holdPools(plan);
  const engine = new Engine(plan, options, mode);
  engine.done.then(release, release);
  const run = new LiveRun(engine);
  for (const listeners of new Set([(description.options as RunOptions).on, options.on])) {
    for (const [event, listener] of Object.entries(listeners ?? {})) {
      engine.events.on(event as keyof RunEvents, listener);
    }
  }
  if (!mode.live) {
    engine.admission.sources.add(
      source as object,
      (failure) => failure && engine.failLater(failure.error),
    );
    engine.admission.close();
    if (Array.isArray(source)) engine.exemptInputs();
    if (mode.keeping !== "nothing") engine.sink.kept.reserve(engine.admission.total ?? 0);
  }
  const { handleSignals: signals } = options;
  if (signals) handleSignals(engine, run, signals === true || signals.drain !== false);
  engine.start(async () => {
    const { progress, log, store } = options;
    const display = progress ? await import("../observe/progress.ts") : undefined;
    const logger = log ? await import("../observe/log.ts") : undefined;
    if (engine.over) return;
    display?.showProgress(run);
    if (log) logger!.logRun(run, log);
    if (store) {
      await (await importInTurn(() => import("./attach_store.ts"))).attachStore(engine, store);
    }
  });
  return { engine, run };
}
