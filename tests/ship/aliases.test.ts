import assert from "node:assert/strict";
import { join } from "node:path";
import { runtime, startFile, test, withFolder } from "../support/test.ts";
import { writeProject } from "./support.ts";

test("an alias hides neither an import of the calling file nor one that is named like a global", async () => {
  // Only Deno has import maps.
  const alias = runtime === "deno" ? "@/" : "#lib/";
  const { code, stdout, stderr } = await withFolder((folder) => {
    writeProject(folder, {
      "main.mjs": `
        import { batch } from "millrace";
        import { back } from "#lib/back.mjs";
        import { waiter } from "${alias}wait.mjs";
        export const factor = Number("3");
        const names = (fn) => batch().stage(fn, 1).values([1]).catch((error) => error.names);
        if (import.meta.main) {
          console.log(JSON.stringify([await names((n) => back(n)), await names(waiter())]));
        }`,
      "lib/back.mjs": `import { factor } from "#main"; export const back = (n) => n * factor;`,
      "lib/wait.mjs": `
        import { setTimeout } from "node:timers/promises";
        export const waiter = () => (value) => setTimeout(0, value);`,
      "package.json": `{ "imports": { "#lib/*": "./lib/*", "#main": "./main.mjs" } }`,
      "map.json": `{ "imports": { "@/": "./lib/", "#lib/": "./lib/", "#main": "./main.mjs" } }`,
    });
    const flags = runtime === "deno" ? ["-A", `--import-map=${join(folder, "map.json")}`] : [];
    return startFile(join(folder, "main.mjs"), { flags }).done;
  });
  assert.equal(code, 0, stderr);
  assert.deepEqual(JSON.parse(stdout), [["back"], ["setTimeout"]]);
});

test("an import that leads back to the calling file by a package's name does not hang the run", async () => {
  const { code, stdout, stderr } = await withFolder((folder) => {
    writeProject(folder, {
      "main.mjs": `
        import { batch } from "millrace";
        import { back } from "own/back.mjs";
        export const factor = Number("3");
        console.log(await batch().stage(back, 1).values([1]).catch((error) => error.name));`,
      "back.mjs": `import { factor } from "own/main.mjs"; export const back = (n) => n * factor;`,
      "package.json": `{ "name": "own", "exports": { "./*": "./*" } }`,
    });
    return startFile(join(folder, "main.mjs")).done;
  });
  assert.equal(code, 0, stderr);
  // Deno finds the export, and its worker then meets the cycle.
  assert.equal(stdout.trim(), runtime === "deno" ? "ReferenceError" : "IsolationError");
});
