// Joins the compiled modules into few files. Node takes about half a millisecond to load each file, in
// every worker too, which is most of the time to a first result. What loads lazily still does, names
// are kept, and dependencies stay imports, but for one.
import { existsSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { basename, dirname, join, relative, sep } from "node:path";
import { build, transformSync } from "esbuild";
import { root } from "./tools.js";

/**
 * The package that is linked in. It has an optional native addon, which millrace does not use, and
 * whose install script makes `pnpm add` fail.
 */
export const LINKED = "msgpackr";
const linked = (file) => join(root, "node_modules", LINKED, file);

const slashed = (path) => path.replaceAll(sep, "/");

function write(file, text) {
  mkdirSync(dirname(file), { recursive: true });
  writeFileSync(file, text);
}

function usesImportMeta(text) {
  return text.includes("import.meta") &&
    transformSync(text, { define: { "import.meta": "IMPORT_META" } }).code.includes("IMPORT_META");
}

const withoutComments = (text) =>
  transformSync(transformSync(text, { minifyWhitespace: true }).code).code;

const importsOf = (file, text) =>
  [...text.matchAll(/^(?:import|export)\b[^";]*"(\.[^"]+)";/gm)].map(([, path]) =>
    join(dirname(file), path)
  );

/**
 * esbuild makes a file for each set of entries that share code, which is dozens. Modules that load
 * together at start-up stay in one file if whatever imports one of them imports them all.
 */
function groupsOf(read, kept) {
  const closure = (...files) => {
    const found = new Set(files.map((file) => join(file)));
    for (const file of found) {
      for (const next of importsOf(file, read(file))) if (!kept.includes(next)) found.add(next);
    }
    return [...found].slice(files.length);
  };
  const main = closure("mod.js");
  const pool = closure("src/executors/pool/worker_executor.js");
  const piped = closure("src/worker/piped.js");
  // What a worker loads later must not bring along a group of the calling thread's modules.
  const later = [...piped, ...closure("src/shipping/modules.js")]
    .filter((file) => main.includes(file) || pool.includes(file));
  const worker = [...new Set([...closure("src/worker/entry.js"), ...later])];
  const policies = closure("src/policy/wrap.js");
  const shared = worker.filter((file) => main.includes(file) || policies.includes(file));
  const rest = (files) => files.filter((file) => !main.includes(file) && !shared.includes(file));
  return [
    shared,
    main.filter((file) => !worker.includes(file)),
    rest(worker).filter((file) => pool.includes(file) || piped.includes(file)),
    rest(pool).filter((file) => !worker.includes(file)),
  ];
}

/** Throws if a worker can come to load the engine or the pool, which would add a third to its start. */
function checkWorker(dist) {
  const files = new Set([join(dist, "src/worker/entry.js")]);
  for (const file of files) {
    const text = readFileSync(file, "utf8");
    const [, module] = /^\/\/ (src\/(?:engine|executors)\/.*)/m.exec(text) ?? [];
    if (module) throw new Error(`${module} has been linked into ${file}, which workers load`);
    const lazy = [...text.matchAll(/\bimport\("(\.[^"]+)"\)/g)];
    for (const next of importsOf(file, text)) files.add(next);
    for (const [, path] of lazy) files.add(join(dirname(file), path));
  }
}

/** Links `entries`, which are paths in the folder `modules`, into the folder `dist`. */
export async function link(modules, entries, dist) {
  const read = (file) => readFileSync(join(modules, file), "utf8");

  // A module that asks where it is stays as it is, and what it names stays at its own path.
  const kept = readdirSync(modules, { recursive: true })
    .filter((file) => file.endsWith(".js") && usesImportMeta(read(file)));
  const named = kept.flatMap((file) =>
    [...read(file).matchAll(/(?:from |import\(|new URL\()"(\.\.?\/[^"]+\.js)"/g)]
      .map(([, path]) => join(dirname(file), path))
  ).filter((file) => existsSync(join(modules, file)));
  for (const file of kept) write(join(dist, file), read(file));

  const outputs = [...new Set([...entries, ...named])].filter((file) => !kept.includes(file))
    .map((file) => ({ in: join(modules, file), out: file.slice(0, -3) }));

  const groups = groupsOf(read, kept);
  const { outputFiles } = await build({
    absWorkingDir: modules,
    entryPoints: outputs,
    outdir: dist,
    chunkNames: "src/chunks/[name]-[hash]",
    bundle: true,
    splitting: true,
    format: "esm",
    platform: "neutral",
    packages: "external",
    tsconfigRaw: {},
    write: false,
    logLevel: "error",
    // Comlink's main file is CommonJS, for which Node starts a parser in every worker.
    alias: { comlink: "comlink/dist/esm/comlink.mjs", [`${LINKED}/pack`]: linked("pack.js") },
    plugins: [{
      name: "groups",
      setup: (plugin) =>
        plugin.onLoad({ filter: /\.js$/ }, ({ path }) => {
          if (!path.startsWith(modules)) return undefined;
          const file = relative(modules, path);
          const text = withoutComments(read(file));
          const used = groups.filter((group) =>
            !group.includes(file) && importsOf(file, text).some((next) => group.includes(next))
          );
          const all = used.flat().map((next) => `import ${JSON.stringify(join(modules, next))};`);
          return { contents: `${text}\n${all.join("\n")}` };
        }),
    }, {
      name: "kept",
      setup: (plugin) =>
        plugin.onResolve({ filter: /^\./ }, ({ path, resolveDir }) => {
          const file = relative(modules, join(resolveDir, path));
          return kept.includes(file)
            ? { path: `kept:${slashed(file)}`, external: true }
            : undefined;
        }),
    }],
  });
  const empty = outputFiles.filter(({ text }) => text === "").map(({ path }) => basename(path));
  for (const { path, text } of outputFiles.filter(({ text }) => text !== "")) {
    const from = (file) =>
      slashed(relative(dirname(path), join(dist, file))).replace(/^(?!\.)/, "./");
    write(
      path,
      text.replace(/"kept:([^"]+)"/g, (_, file) => `"${from(file)}"`)
        // A computed import() names a module of the user's, which their bundler must leave alone.
        .replace(/\bimport\((?=\s*[a-z(])/g, "import(/* webpackIgnore: true */ /* @vite-ignore */ ")
        .replace(
          /^import "([^"]+)";\n/gm,
          (line, file) => empty.includes(basename(file)) ? "" : line,
        ),
    );
  }

  write(join(dist, `${LINKED}.LICENSE`), readFileSync(linked("LICENSE")));

  checkWorker(dist);
  // The library tells its own stack frames from its caller's by the folder src/.
  if (/\(/.test(readFileSync(join(dist, "mod.js"), "utf8"))) {
    throw new Error("Code has been linked into mod.js, which must only re-export");
  }
}
