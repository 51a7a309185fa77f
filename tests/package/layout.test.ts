import assert from "node:assert/strict";
import { existsSync, readdirSync, readFileSync } from "node:fs";
import { posix } from "node:path";
import { test } from "../support/test.ts";

/** A file imports from its own layer and from those below it, never from one above. */
const LAYERS = [
  "src/cli/",
  "mod.ts",
  "src/api/",
  "src/observe/",
  "src/store/",
  "src/engine/",
  "src/metrics/",
  "src/policy/",
  "src/executors/",
  "src/worker/",
  "src/protocol/",
  "src/shipping/",
  "src/plan/",
  "src/codec/",
  "src/call/",
  "src/util/",
  "src/types/",
  "src/runtime/",
  "src/errors.ts",
];

/** The public surface. It is frozen once released, so a name is added here on purpose. */
const EXPORTS = {
  ".": {
    values: `batch breaker cache pool proxy rateLimit task toPrometheus transfer
      CircuitOpenError CloneError ConfigError IsolationError MillraceError RunError StoreError
      TimeoutError WorkerError`,
    types: `Batch BatchOptions Breaker BreakerOptions BreakerState Cache CacheOptions CacheStats
      ChunkOptions ConcurrencyRange Context DeadLetter DeadLetters ErrorCode Failure FailureGroup FailureKind
      GraphOptions Listeners Logger PipeOptions Pool PoolOptions PoolStats PushOptions RateLimit
      RateLimiter RateLimits Remote RemoteExecutor Result
      RetryOptions Routed Run RunEvents RunOptions Source StageDefaults StageOptions StageStats Stats
      Timing`,
  },
  "./bullmq": { values: "bullmq serve", types: "BullMQOptions RedisOptions ServeOptions Server" },
  "./dashboard": { values: "dashboard", types: "Dashboard DashboardOptions" },
  "./cli": { values: "", types: "" },
};

const at = (path) => new URL(`../../${path}`, import.meta.url);
const read = (path) => readFileSync(at(path), "utf8");
const manifest = JSON.parse(read("package.json"));
const jsr = JSON.parse(read("deno.json"));

const sources = readdirSync(at("src"), { recursive: true })
  .filter((file) => file.endsWith(".ts")).map((file) => `src/${file}`).concat("mod.ts").sort();

/** The file without its comment lines. `deno fmt` keeps it regular enough for patterns. */
const codeOf = (file) => read(file).replace(/^\s*\/\*[^]*?\*\/|^\s*\/\/.*/gm, "");

/** Each import as `{ file, target, kind }`, where kind is "static", "type" or "dynamic". */
const imports = sources.flatMap((file) => {
  const pattern =
    /^(?:import|export)( type)?(?:[\w\s{},*$]*from)? "([^"]+)"|(typeof )?\bimport\(\s*"([^"]+)"/gm;
  return [...codeOf(file).matchAll(pattern)].map(([, type, named, typeOf, called]) => {
    const specifier = named ?? called;
    return {
      file,
      target: specifier.startsWith(".") ? posix.join(posix.dirname(file), specifier) : specifier,
      kind: type || typeOf ? "type" : named ? "static" : "dynamic",
    };
  });
});

const importsByFile = Map.groupBy(imports, ({ file }) => file);
const layerOf = (file) => LAYERS.findIndex((layer) => file.startsWith(layer));
const isPackage = (target) => !target.endsWith(".ts") && !target.startsWith("node:");
const packageOf = (target) => /^(@[^/]+\/)?[^/]+/.exec(target)[0];
const shown = (list) => list.map(({ file, target }) => `${file} -> ${target}`);

function reachable(entries, kinds) {
  const found = new Set(entries);
  for (const from of found) {
    for (const { target, kind } of importsByFile.get(from) ?? []) {
      if (kinds.includes(kind)) found.add(target);
    }
  }
  return [...found];
}

const entries = Object.values(jsr.exports).map((path) => path.slice(2));

test("every source file is in a layer, and its imports point down", () => {
  assert.deepEqual(sources.filter((file) => layerOf(file) < 0), []);
  const inner = imports.filter(({ target }) => target.endsWith(".ts"));
  assert.deepEqual(shown(inner.filter(({ target }) => !existsSync(at(target)))), []);
  assert.deepEqual(shown(inner.filter(({ file, target }) => layerOf(target) < layerOf(file))), []);
});

test("no file imports itself by way of others, not even for a type", () => {
  const kinds = ["static", "dynamic", "type"];
  const inner = imports.filter(({ target }) => target.endsWith(".ts"));
  const reach = new Map(sources.map((file) => [file, reachable([file], kinds)]));
  assert.ok(reach.get("mod.ts").includes("src/engine/nodes/stage.ts"));
  assert.deepEqual(shown(inner.filter(({ file, target }) => reach.get(target).includes(file))), []);
});

test("the store sees the engine only through the journal's data", () => {
  const uses = imports.filter(({ file, target }) =>
    file.startsWith("src/store/") && target.startsWith("src/engine/")
  );
  assert.deepEqual(
    new Set(uses.map(({ target, kind }) => `${kind} ${target}`)),
    new Set(["type src/engine/journal.ts"]),
  );
});

test("every source file is reached from an entry of the package", () => {
  const used = reachable(entries, ["static", "dynamic", "type"]);
  assert.deepEqual(sources.filter((file) => !used.includes(file)), []);
});

test("only src/runtime asks which runtime it is on", () => {
  const asks =
    /\b(Deno|Bun)\??\.\w|typeof (Deno|Bun)\b|\.(Deno|Bun)\b|"(Deno|Bun)" in |process\.(versions|isBun)|navigator\.userAgent|\b(deno|bun)\b[^;]*from "[^"]*\/which\.ts"/;
  const asking = sources.filter((file) => asks.test(codeOf(file)));
  assert.ok(asking.includes("src/runtime/which.ts"));
  assert.deepEqual(asking.filter((file) => !file.startsWith("src/runtime/")), []);
});

test("importing millrace loads no dependency, worker pool, store or display", () => {
  const loaded = reachable(["mod.ts"], ["static"]);
  assert.ok(loaded.includes("src/api/batch.ts"));
  const lazy =
    /^(node:(sqlite|child_process|worker_threads|http|zlib)|src\/(runtime\/which|store|executors\/(pool|bullmq)|observe\/(dashboard|progress|log)))/;
  assert.deepEqual(loaded.filter((target) => isPackage(target) || lazy.test(target)), []);
});

test("a worker starts with no dependency but Comlink", () => {
  const loaded = reachable(["src/worker/entry.ts"], ["static"]);
  const used = imports.filter(({ file, target, kind }) =>
    loaded.includes(file) && isPackage(target) && kind !== "type"
  );
  assert.deepEqual(used.map(({ target }) => target), ["comlink"]);
});

test("the dependencies are those that the source imports, each from one file", () => {
  const uses = imports.filter(({ target, kind }) => isPackage(target) && kind !== "type");
  const files = new Set(uses.map(({ file, target }) => `${packageOf(target)} ${file}`));
  assert.deepEqual(
    [...files].map((use) => use.split(" ")[0]).sort(),
    Object.keys({ ...manifest.dependencies, ...manifest.peerDependencies }).sort(),
  );
});

test("each entry exports exactly its public names", async () => {
  assert.deepEqual(Object.keys(jsr.exports), Object.keys(EXPORTS));
  for (const [entry, expected] of Object.entries(EXPORTS)) {
    const file = jsr.exports[entry];
    const code = codeOf(file);
    assert.doesNotMatch(code, /^export (type )?(\*|default)/m, `${file} must name what it exports`);
    const listed = [...code.matchAll(/^export (?:type )?\{([^}]*)\}/gm)]
      .flatMap(([, names]) => names.match(/\w+(?=\s*(,|$))/g) ?? []);
    const declared = [...code.matchAll(/^export (?:async )?\w+ (\w+)/gm)].map(([, name]) => name);
    const words = (text) => (text.match(/\w+/g) ?? []).sort();
    assert.deepEqual(
      [...listed, ...declared].sort(),
      words(`${expected.values} ${expected.types}`),
    );
    // Importing the command line would run it.
    if (entry === "./cli") continue;
    assert.deepEqual(Object.keys(await import(at(file).href)).sort(), words(expected.values));
  }
});

test("the checkout, JSR and npm agree on the entries", () => {
  const { paths } = JSON.parse(read("tsconfig.json")).compilerOptions;
  for (const [entry, file] of Object.entries(jsr.exports)) {
    const built = `./dist/${file.slice(2, -3)}`;
    assert.equal(jsr.imports[`millrace${entry.slice(1)}`], file);
    assert.deepEqual(paths[`millrace${entry.slice(1)}`], [file]);
    // The install check proves these two, which only lead to the others.
    const { bun: _bun, require: _require, ...conditions } = manifest.exports[entry];
    assert.deepEqual(conditions, {
      "millrace-source": file,
      types: `${built}.d.ts`,
      default: `${built}.js`,
    });
  }
});

test("the lock files name no registry", () => {
  for (const folder of [".", "scripts/runtimes", "scripts/bench"]) {
    assert.doesNotMatch(read(`${folder}/package-lock.json`), /"resolved"/);
  }
});
