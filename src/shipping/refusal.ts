/** The wording of an `IsolationError`. */
import { IsolationError, show } from "../errors.ts";
import type { StageSpec } from "../plan/plan.ts";
import type { Caller } from "../runtime/import_base.ts";
import { isCommonJs } from "../runtime/module_kind.ts";
import { testRunner } from "../runtime/test_runner.ts";
import type { Obstacle, Origin } from "./origin.ts";
import { fileAt } from "./program_text.ts";
import { isGenerated } from "./transforms.ts";

/** An obstacle with the ways around it. */
interface Explained extends Obstacle {
  /** What works for this case, where `capture` as it stands would not. */
  advice: string[];
  /** The names to add to `capture`. */
  capture: string[];
}

const HINTS: [RegExp, string][] = [
  [/^(this|super|#.*)$/, "A worker has no object for a method: capture the fields that it needs."],
  [/^import\.meta$/, "Shipped source belongs to no module: capture what it needs of import.meta."],
  [/^require$/, "In place of require(), use await import()."],
  [/^eval$/, "What eval() reads cannot be checked; globalThis.eval() sees globals only."],
  [
    /^(self|window|global|navigator|location|close|postMessage|Worker)$/,
    "Write a global that only some runtimes have as a property of globalThis.",
  ],
  [
    /^(__(?!dirname|filename)|cov_|import_|_?[a-z]\w*_1$)/,
    "Some of these names look like a compiler's. A task is safe under any compiler.",
  ],
];

const UNCAPTURABLE = /^(this|super|arguments|eval|require|import\.meta|#.*)$/;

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

const BUNDLED =
  "A bundler has made variables of this file's imports, and a worker cannot import those. " +
  "Keep packages out of the bundle (esbuild: --packages=external; webpack: externals), and give " +
  'a function of your own a file of its own: .stage(new URL("./work.js", import.meta.url), 4).';

const moving = (what: string, declaration: string) =>
  `Move ${what} to a module of its own, with what it uses, and import it here:\n  export ${declaration}`;

function isBundle(caller: Caller | undefined): boolean {
  const text = (caller && fileAt(caller.url)?.text) ?? "";
  return caller?.bundled === true || isMinified(text) ||
    /^\s*\/\/(#region)? \S*node_modules\/|__webpack_require__\(/m.test(text);
}

const isMinified = (text: string) => text.length > 200 * text.split("\n").length + 100;

function explain(
  obstacle: Obstacle,
  origins: ReadonlyMap<unknown, Origin>,
  caller: Caller | undefined,
): Explained {
  const { value, analysis } = obstacle.suspects.at(-1)!;
  const origin = origins.get(value);
  const bundle = isBundle(caller);
  const explained: Explained = { ...obstacle, advice: [], capture: [] };
  const { advice, capture } = explained;
  if (origin?.is === "unknown" && origin.made) {
    const problem = "was made by a package, and depends on that package's variables";
    return {
      ...explained,
      names: [],
      problem,
      advice: [moving("it", `const work = ${origin.made};`)],
    };
  }
  if (obstacle.problem) return { ...explained, advice: obstacle.hint ? [obstacle.hint] : [] };

  if (obstacle.names.some(isGenerated)) {
    const written = origin?.is === "unknown" && origin.names || [];
    const restored = written.filter((name) => !analysis?.free.has(name));
    explained.names = [...obstacle.names.filter((name) => !isGenerated(name)), ...restored];
    if (restored.length === 0) {
      explained.problem = `uses imports that ${testRunner() ?? "a bundler"} has rewritten`;
      advice.push(
        bundle
          ? BUNDLED
          : "Write the function in the call of .stage(), or export it from a module " +
            "and name that import in the call: .stage(work, 4).",
      );
    }
  }
  for (const name of explained.names) {
    const meaning = origin?.is === "written" ? origin.names.get(name) : undefined;
    const local = meaning?.is === "local" ? meaning : undefined;
    const acts = analysis?.free.get(name)?.some(({ as, invoked }) => invoked || as === "call");
    if (meaning?.is === "circular") {
      advice.push(
        `Move \`${name}\` to a module that does not import this file, as ${
          show(meaning.specifier)
        } ` +
          "does: a worker would run this file again.",
      );
    } else if (bundle && acts && !UNCAPTURABLE.test(name)) advice.push(BUNDLED);
    else if (local?.declaration) advice.push(moving(`\`${name}\``, local.declaration));
    else if (origin?.is === "unknown" && origin.foreign?.includes(name)) {
      advice.push(
        `The function is written in another file. Import \`${name}\` in the file that adds the ` +
          `stage too, and pass it along with { capture: { ${name} } }.`,
      );
    } else {
      capture.push(...local?.needs ?? [name]);
      if (acts && caller && !fileAt(caller.url) && !UNCAPTURABLE.test(name)) {
        advice.push(
          `The file that adds the stage cannot be read, so if \`${name}\` is imported, load it ` +
            "inside the function with await import().",
        );
      }
    }
  }
  return explained;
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
  if (obstacles.length > 5) reasons.push(`and ${obstacles.length - 5} more cannot travel`);
  const missing = [...new Set(obstacles.flatMap(({ capture }) => capture))].filter((name) =>
    !UNCAPTURABLE.test(name) && !Object.hasOwn(spec.capture ?? {}, name)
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
