/** Builds the batch of a scenario. */
import { batch, pool } from "../../mod.ts";
import { runtime } from "../support/test.ts";
import { behaviourOf } from "./behaviour.ts";
import { itemsIn, keyOf } from "./items.ts";
import { stagesBeside } from "./scenario.ts";

/** Deno cannot stop a thread that blocks, so there a stage that blocks runs in subprocesses. */
export function fitToRuntime(scenario) {
  for (const stage of scenario.stages) {
    const blocks = [...stage.faults.values()].some((fault) => fault.blocks);
    if (runtime !== "deno" || !blocks) continue;
    for (const other of stagesBeside(scenario, stage)) other.place = "process";
  }
  return scenario;
}

/** The pool that the scenario's worker stages share, if they do. */
export function poolOf({ pooled, stages }) {
  if (!pooled) return undefined;
  const { workers, place } = stages.find(({ workers }) => workers > 0);
  return pool({ size: workers, isolation: place });
}

export function buildPipeline(scenario, logs, shared) {
  const { transfer, itemTimeouts, cancellations, maxFailures } = scenario;
  let pipeline = batch();
  for (const stage of scenario.stages) {
    const { name, needs, chunk, workers, concurrency, queueSize, timeout, attempts } = stage;
    let { from } = stage;
    if (chunk) {
      const { size, maxWait, groups } = chunk;
      const by = groups > 1 ? (item) => item.input % groups : undefined;
      pipeline = pipeline.chunk({ name: "chunk", from, size, maxWait, by });
      from = "chunk";
    }
    const mayAbort = !!(timeout || maxFailures) || itemTimeouts.size + cancellations.size > 0;
    const { fn, capture } = behaviourOf(
      { ...stage, transfer, watchesSignal: stage.waits && mayAbort },
      logs.get(name).writer,
    );
    pipeline = pipeline[stage.filter ? "filter" : "stage"](fn, {
      ...{ name, from, needs, concurrency, queueSize, timeout },
      key: stage.keys && ((value) => keyOf(stage, itemsIn(value)[0])),
      retry: attempts && { attempts, delay: 2 },
      ...workers > 0 && { workers: shared ?? workers, isolation: stage.place, capture },
    });
  }
  return pipeline;
}
