/** Keeps a module that starts workers as it loads from starting them again in every worker. */
import { IsolationError, show } from "../errors.ts";
import { mainGuard } from "../runtime/module_kind.ts";

interface Ancestry {
  /** The stage whose modules this worker is loading. */
  loading: string | undefined;
  /** The stages whose workers this one descends from, each as the text of its code. */
  stages: string[];
  /** The module that it is loading, or has loaded last. */
  module?: string;
}

// On `globalThis`, since a stage's module may import another copy of this library.
const KEY = Symbol.for("millrace.ancestry");
const scope = globalThis as { [KEY]?: Ancestry };

export async function whileLoading<T>(
  stage: string,
  stages: string[],
  load: () => Promise<T>,
): Promise<T> {
  const ancestry: Ancestry = scope[KEY] = { loading: stage, stages };
  try {
    return await load();
  } finally {
    ancestry.loading = undefined;
  }
}

export function noteModule(url: string): void {
  if (scope[KEY]) scope[KEY].module = url;
}

export function refuseWhileLoading(stage: string): void {
  if (scope[KEY]?.loading === undefined) return;
  throw forkBomb(stage, "a worker is loading the module that starts them");
}

/** The ancestry for a stage's workers. It catches a run that its module did not wait for. */
export function descend(stage: string, code: string): string[] {
  const stages = scope[KEY]?.stages ?? [];
  if (stages.includes(code)) {
    throw forkBomb(stage, "the run was started inside a worker of this very stage");
  }
  return [...stages, code];
}

function forkBomb(stage: string, reason: string): IsolationError {
  const guard = mainGuard(scope[KEY]?.module);
  const move = `the task to a module of its own${
    guard ? `, or run the batch only if (${guard})` : ""
  }.`;
  const advice = scope[KEY]?.loading === undefined
    ? `A task that recurses can call itself directly. If its module starts the run as it loads, move ${move}`
    : `Move ${move}`;
  return new IsolationError(
    `Cannot start the workers of stage ${show(stage)}: ${reason}, ` +
      `so each new worker would start more.\n${advice}`,
  );
}
