import path from "node:path";
import process from "node:process";
import { marked } from "marked";
import { batch } from "millrace";

async function main(suffix) {
  const values = await batch()
    .stage((file) => {
      const trim = (text) => text.trim();
      return trim(file);
    }, 1)
    .stage((file) => marked.parseInline(path.basename(file)), 1)
    .stage((html) => html + suffix, { isolation: "process", capture: { suffix } })
    .stage(async (html) => (await import(/* webpackIgnore: true */ "node:path")).join("x", html), 1)
    .values([" a/*b* "]);
  console.log(JSON.stringify(values));
}

main(process.argv[2]).catch((error) => console.log(`${error.name}: ${error.message}`));
