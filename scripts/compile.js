// Compiles the source into what npm gets. Types are checked by scripts/check.js, not here.
import { execFileSync } from "node:child_process";
import { chmodSync, existsSync, mkdirSync, mkdtempSync, readdirSync } from "node:fs";
import { readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import process from "node:process";
import { writeEntries } from "./entries.js";
import { link } from "./link.js";
import { readJson, root } from "./tools.js";

const edit = (file, change) => writeFileSync(file, change(readFileSync(file, "utf8")));
const withoutShebang = (text) => text.replace(/^#!.*\n/, "");

// tsc would turn ".ts" into ".js" in each computed `import()`, but those name the user's own modules.
const withoutRewriter = (text) =>
  text.replace(/^var __rewriteRelativeImportExtension = [^]*?^};\n/m, "")
    .replaceAll("__rewriteRelativeImportExtension(", "(");

// An installed package finds its dependencies by name, and a top-level await would bar CommonJS.
const withoutNpmFallback = (text) =>
  text.replace(/^import \{ fromNpm \} from .*\n/m, "")
    .replace(/\s*\.catch\(\s*fromNpm\([^)]*\),?\s*\)/g, "")
    .replace(/^const (\{[^}]*\}) = await import\(("[^"]+")\);/gm, "import $1 from $2;");

/** Replaces the folder `dist`. `patch` is given the folder of the modules before they are linked. */
export async function compile(dist, patch) {
  mkdirSync(join(root, "out"), { recursive: true });
  const scratch = mkdtempSync(join(root, "out", "build-"));
  const modules = join(scratch, "modules");
  const built = join(scratch, "dist");
  try {
    execFileSync(process.execPath, [
      ...["node_modules/typescript/bin/tsc", "--project", "tsconfig.build.json", "--noCheck"],
      ...["--outDir", modules, "--declarationDir", built],
    ], { cwd: root, stdio: "inherit" });

    // tsc leaves ".ts" in declarations, and in `new URL("./file.ts", import.meta.url)`.
    for (const folder of [modules, built]) {
      for (const file of readdirSync(folder, { recursive: true })) {
        if (!/\.[jt]s$/.test(file)) continue;
        const isModule = (path) => existsSync(join(modules, dirname(file), `${path}.js`));
        edit(
          join(folder, file),
          (text) =>
            withoutNpmFallback(withoutRewriter(text)).replace(
              /"(\.\.?\/[^"\n]+)\.ts"/g,
              (whole, path) => isModule(path) ? `"${path}.js"` : whole,
            ),
        );
      }
    }

    const { exports, bin } = readJson(root, "package.json");
    const entries = Object.values(exports).filter((entry) => entry.types);
    const inDist = (path) => path.replace(/^(\.\/)?dist\//, "");
    patch?.(modules);
    await link(modules, entries.map((entry) => inDist(entry.default)), built);

    for (const { types } of entries) {
      // `Run` is an AsyncDisposable, whatever `lib` the user's project has.
      edit(
        join(built, inDist(types)),
        (text) => `/// <reference lib="esnext.disposable" />\n${withoutShebang(text)}`,
      );
    }
    writeEntries(exports, built);
    const command = join(built, inDist(bin.millrace));
    edit(command, (text) => `#!/usr/bin/env node\n${withoutShebang(text)}`);
    chmodSync(command, 0o755);

    rmSync(dist, { recursive: true, force: true });
    renameSync(built, dist);
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
}
