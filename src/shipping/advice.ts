/** Chooses the way around an obstacle that works for the case at hand. */
import { show } from "../errors.ts";
import type { Caller } from "../runtime/import_base.ts";
import { testRunner } from "../runtime/test_runner.ts";
import { capturedName, type Obstacle, type Origin } from "./origin.ts";
import { fileAt, isMinified } from "./program_text.ts";
import { isGenerated } from "./transforms.ts";

interface Explained extends Obstacle {
  /** What works for this case, where `capture` as it stands would not. */
  advice: string[];
  /** The names to add to `capture`. */
  capture: string[];
}

const UNCAPTURABLE = /^(this|super|arguments|eval|require|import\.meta|#.*)$/;

const KEEP_OUT =
  "Keep the packages that it uses out of the bundle (esbuild: --packages=external; " +
  'webpack: externals: ["name"]; Vite: ssr.external), and name your own variables and helpers in capture.';

/** In webpack's output, `import("x")` has become a call of its own loader. */
const WEBPACK_IMPORT =
  /(Promise\.resolve\([^()]*\)|\.e\([^()]*\))\.then\((\(\) ?=> ?)?[\w$]+(\.t)?(\.bind)?\(/;

const moving = (what: string, lines: string[]) =>
  [`Move ${what} to a module of its own beside this file, and import it here:`, ...lines]
    .join("\n").replaceAll("\n", "\n  ");

/** What to say when a tool has made the names, so that they would mean nothing to the user. */
function rewritten(
  obstacle: Obstacle,
  origin: Origin | undefined,
  text: string,
): [string, string] | undefined {
  const { analysis } = obstacle.suspects.at(-1)!;
  const names = obstacle.names.filter((name) => !UNCAPTURABLE.test(name));
  const generated = names.some(isGenerated);
  const packaged = origin?.is === "written" && names.some((name) => {
    const meaning = origin.names.get(name);
    return meaning?.is === "local" && meaning.packaged;
  });
  if (names.length === 0 || !generated && !packaged && !isMinified(text)) return undefined;
  const runner = generated && testRunner();
  if (runner) {
    return [
      `uses imports that ${runner} has rewritten`,
      "Write the function in the file that adds the stage, or export it from a module and name " +
      "that import in the call: .stage(work, 4).",
    ];
  }
  if (WEBPACK_IMPORT.test(analysis?.source ?? "")) {
    return [
      "has an import() that webpack has rewritten",
      'Write import(/* webpackIgnore: true */ "name").',
    ];
  }
  const evaluated = generated && origin?.is !== "written";
  return [
    "uses variables that a bundler has made or renamed",
    evaluated
      ? `Set devtool: false, since webpack's default for development hides the source. ${KEEP_OUT}`
      : KEEP_OUT,
  ];
}

export function explain(
  obstacle: Obstacle,
  origins: ReadonlyMap<unknown, Origin>,
  caller: Caller | undefined,
): Explained {
  const { value, analysis, role } = obstacle.suspects.at(-1)!;
  const origin = origins.get(value);
  const unknown = origin?.is === "unknown" ? origin : undefined;
  const file = caller && fileAt(caller.url);
  const explained: Explained = { ...obstacle, advice: [], capture: [] };
  const { advice, capture } = explained;
  if (unknown?.made) {
    const problem = "was made by a package, and depends on that package's variables";
    const name = capturedName(role);
    const what = name ? `\`${name}\`` : "it";
    const who = name ? `the captured ${what}` : obstacle.who;
    return { ...explained, who, names: [], problem, advice: [moving(what, unknown.made)] };
  }
  if (obstacle.problem) return { ...explained, advice: obstacle.hint ? [obstacle.hint] : [] };

  const restored = unknown?.names?.filter((name) => !analysis?.free.has(name)) ?? [];
  if (restored.length > 0) {
    explained.names = [...obstacle.names.filter((name) => !isGenerated(name)), ...restored];
  }
  const tool = rewritten(explained, origin, file?.text ?? "");
  if (tool) {
    return { ...explained, names: [], hint: undefined, problem: tool[0], advice: [tool[1]] };
  }

  for (const [at, name] of explained.names.entries()) {
    if (UNCAPTURABLE.test(name)) continue;
    const meaning = origin?.is === "written" ? origin.names.get(name) : undefined;
    const local = meaning?.is === "local" ? meaning : undefined;
    const written = local?.name ?? name;
    explained.names = explained.names.with(at, written);
    if (meaning?.is === "circular") {
      advice.push(
        `Move \`${name}\` to a module that does not import this file, as ${
          show(meaning.specifier)
        } ` +
          "does: a worker would run this file again.",
      );
    } else if (local?.module) advice.push(moving(`\`${written}\``, local.module));
    else if (unknown?.foreign?.includes(name)) {
      advice.push(
        `The function is written in another file. Import \`${name}\` in the file that adds the ` +
          `stage too, and pass it along with { capture: { ${name} } }.`,
      );
    } else {
      capture.push(...local?.needs ?? [written]);
      for (const [other, lines] of local?.modules ?? []) {
        advice.push(moving(`\`${other}\``, lines));
      }
      const acts = analysis?.free.get(name)?.some(({ as, invoked }) => invoked || as === "call");
      if (acts && unknown?.unreadable) {
        advice.push(
          `The file that adds the stage cannot be read. If \`${name}\` is imported, load it inside ` +
            "the function with await import().",
        );
      }
    }
  }
  return explained;
}
