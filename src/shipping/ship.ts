/** Turns a stage's functions and its `capture` into what a worker needs, or says why it cannot. */
import { IsolationError } from "../errors.ts";
import type { StageSpec } from "../plan/plan.ts";
import { type Caller, callerOf, programBase } from "../runtime/import_base.ts";
import { bundleOf } from "../runtime/mapped_bundle.ts";
import { testRunner } from "../runtime/test_runner.ts";
import type { CallingFile } from "./calling_file.ts";
import { placeInFile } from "./frames.ts";
import type { Origin, Suspect } from "./origin.ts";
import { checkMeanings, isDoubtful, needsItsModule } from "./other_meanings.ts";
import { Packer } from "./packer.ts";
import { mayHideGlobal, preload } from "./program_text.ts";
import type { Shipment } from "./shipment.ts";
import { importInTurn } from "../runtime/lazy_import.ts";

interface Shipped {
  code: Shipment;
  /** Copied once into each worker. */
  data: Record<string, unknown>;
  /** These stay on the calling thread, to be exposed through Comlink. */
  proxies: Record<string, object>;
}

/**
 * Rejects with an `IsolationError` that lists everything a worker could not see. `uncopyable` names
 * captured values that have turned out not to cross.
 */
export async function ship(spec: StageSpec, uncopyable: string[] = []): Promise<Shipped> {
  const caller = spec.site && callerIn(spec.site);
  try {
    return await shipFrom(caller, spec, uncopyable);
  } catch (error) {
    const bundle = error instanceof IsolationError && caller && await bundleOf(caller);
    if (!bundle) throw error;
    return await shipFrom(bundle, spec, uncopyable);
  }
}

async function shipFrom(
  caller: Caller | undefined,
  spec: StageSpec,
  uncopyable: string[],
): Promise<Shipped> {
  const origins = new Map<unknown, Origin>();
  let file: CallingFile | undefined;
  // Whatever can travel as it is, does. The calling file is asked about the rest, the outermost first.
  for (;;) {
    const packer = new Packer(spec, origins);
    // A stage made of tasks and modules never loads the parser.
    if (packer.pending.length > 0) {
      packer.link((await importInTurn(() => import("./analyse.ts"))).analyse);
    }
    const doubtful = packer.sent.filter(isDoubtful);
    if (caller && doubtful.length > 0) await preload(caller.url);
    const suspects = caller ? unanswered(packer, caller, uncopyable, origins) : [];
    for (const suspect of suspects) {
      file ??= await (await importInTurn(() => import("./calling_file.ts"))).CallingFile.open(
        caller!,
        spec.fn,
      );
      origins.set(suspect.value, await file.originOf(suspect));
    }
    if (suspects.length > 0) continue;
    if (packer.obstacles.length > 0) {
      const { refusal } = await importInTurn(() => import("./refusal.ts"));
      throw thrownAt(caller, refusal(spec, packer.obstacles, origins, caller));
    }
    const { code, data, proxies } = packer;
    code.base = caller?.url ?? programBase();
    code.line = caller?.line ?? 0;
    code.runner = testRunner() ?? null;
    if (caller && doubtful.length > 0) checkMeanings(spec.name, caller, doubtful);
    if (file) await file.warnOfChanges(code);
    return { code, data, proxies };
  }
}

/** A function that was itself shipped to this worker counts as part of the file that it came from. */
function callerIn(site: Error): Caller {
  const caller = callerOf(site) ?? { url: programBase(), others: [] };
  return { ...caller, ...placeInFile(caller.url, caller.line, caller.column) };
}

/** Makes the call that added the stage the error's only frame, since none of the program's is on the stack. */
function thrownAt(caller: Caller | undefined, error: Error): Error {
  if (!caller?.line) return error;
  const { url, line, column = 1 } = caller;
  error.stack = `${error.name}: ${error.message}\n    at ${url}:${line}:${column}`;
  return error;
}

function unanswered(
  packer: Packer,
  caller: Caller,
  uncopyable: string[],
  origins: ReadonlyMap<unknown, Origin>,
): Suspect[] {
  const { obstacles, sent, roots } = packer;
  const outermost = (lists: Suspect[][]) => {
    const found = lists.flatMap((list) => list.find(({ value }) => !origins.has(value)) ?? []);
    return [...new Map(found.map((suspect) => [suspect.value, suspect])).values()];
  };
  const stuck = outermost([
    ...obstacles.map(({ suspects }) => suspects),
    ...uncopyable.map((name) => [roots.get(name)!]),
  ]);
  if (stuck.length > 0) return stuck;
  const open = sent.filter((each) => isDoubtful(each) && !origins.has(each.fn));
  const bound = open.filter((each) => needsItsModule(caller, each, packer));
  if (bound.length > 0) return outermost(bound.map(({ suspects }) => suspects));
  return outermost(
    open.filter((each) => mayHideGlobal(caller, each)).map((
      { suspects },
    ) => suspects.map((suspect) => ({ ...suspect, travels: true }))),
  );
}
