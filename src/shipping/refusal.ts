/** The wording of an `IsolationError`. */
import { IsolationError, show } from "../errors.ts";
import type { StageSpec } from "../plan/plan.ts";
import type { Caller } from "../runtime/import_base.ts";
import { isCommonJs } from "../runtime/module_kind.ts";
import { explain } from "./advice.ts";
import type { Obstacle, Origin } from "./origin.ts";

const HINTS: [RegExp, string][] = [
  [
    /^(this|super|#.*)$/,
    "A method is sent to a worker without its object: capture the fields that it needs.",
  ],
  [
    /^import\.meta$/,
    "A function that is sent to a worker has no import.meta: capture the values that it needs.",
  ],
  [/^require$/, "In place of require(), use await import()."],
  [/^eval$/, "What eval() reads cannot be checked; globalThis.eval() sees globals only."],
  [
    /^(self|window|global|navigator|location|close|postMessage|Worker)$/,
    "If a name is a global that only some runtimes have, write it as a property of globalThis.",
  ],
  [
    /^(__(?!dirname|filename)|cov_|import_|_?[a-z]\w*_1$)/,
    "Some of these names look as if a compiler generated them. A task works with any compiler.",
  ],
];

function list(names: string[]): string {
  const quoted = names.map((name) => `\`${name}\``);
  const last = quoted.pop()!;
  return quoted.length ? `${quoted.join(", ")} and ${last}` : last;
}

/** Makes one obstacle of a captured library, whose inner names would mean nothing to its user. */
function condense(obstacles: Obstacle[]): Obstacle[] {
  const ownerOf = ({ who }: Obstacle) => /^its helper `([^.` ]+)[. ]/.exec(who)?.[1];
  return obstacles.flatMap((obstacle) => {
    const owner = ownerOf(obstacle);
    const siblings = owner ? obstacles.filter((other) => ownerOf(other) === owner) : [];
    if (!owner || siblings.length < 5) return obstacle;
    return obstacle !== siblings[0] ? [] : {
      who: `the captured \`${owner}\``,
      names: [owner],
      suspects: obstacle.suspects.slice(0, 1),
      problem: "holds functions that cannot leave their module",
      hint: "Load a module inside the function or in setup, with await import().",
    };
  });
}

export function refusal(
  spec: StageSpec,
  found: Obstacle[],
  origins: ReadonlyMap<unknown, Origin>,
  caller: Caller | undefined,
): IsolationError {
  const obstacles = condense(found).map((obstacle) => explain(obstacle, origins, caller));
  const names = [...new Set(obstacles.flatMap((obstacle) => obstacle.names))];
  const reasons = obstacles.slice(0, 5).map(({ who, names, problem }) =>
    `${who} ${problem ?? `uses ${list(names)} from the scope around it`}`
  );
  if (obstacles.length > 5) {
    reasons.push(`and ${obstacles.length - 5} more cannot be sent to a worker`);
  }
  const missing = [...new Set(obstacles.flatMap(({ capture }) => capture))].filter((name) =>
    !Object.hasOwn(spec.capture ?? {}, name)
  );
  const hints = [
    ...obstacles.flatMap(({ hint }) => hint ?? []),
    ...HINTS.filter(([pattern]) => names.some((name) => pattern.test(name))).map(([, h]) => h),
  ];
  // Without a name to capture, a hint is the first thing that can work.
  const first = [...obstacles.flatMap(({ advice }) => advice), ...missing.length ? [] : hints];
  const capture = missing.length
    ? `Pass ${first.length ? list(missing) : missing.length > 1 ? "them" : "it"} along with ` +
      `{ capture: { ${missing.join(", ")} } }, export`
    : first.length
    ? "You can also export"
    : "Export";
  const here = caller && isCommonJs(caller.url) ? "__filename" : "import.meta.url";
  const lines = new Set([
    `Cannot run stage ${show(spec.name)} in workers: ${reasons.join("; ")}.`,
    ...first,
    `${capture} the function with task(${here}, fn),`,
    `or keep it on this thread with { concurrency: ${
      Math.max(1, spec.workers) * spec.concurrency
    } }.`,
    ...hints,
  ]);
  return new IsolationError([...lines].join("\n"), { names });
}
