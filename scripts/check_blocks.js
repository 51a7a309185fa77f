// Checks every code block of the README, the manual and the JSDoc.
//
//   node scripts/check_blocks.js [FILE...]
//
// ```ts          type-checked, then run in an empty folder on Deno, Bun and Node; it must end by itself
// ```ts no-run   only type-checked
// ```js          the same two, unchecked but for syntax and imports
// ```sh          parsed by bash; the npm scripts, paths and millrace flags that it names must exist
// ```sh run      also run, with `millrace` on the path; so is a block that starts with a one-liner
// ```console     each `$ command` is run, and must print the lines below it, if there are any
// ```json        parsed
//
// A block whose first line is `// name.ts` is saved under that name for the others of its page.
//
// A page's console blocks run in order in one folder that holds its named blocks, and they do so
// three times: `node` stands for each runtime in turn, and `node --test` for its test runner. A
// block that a command names is run only by that command.
import { cpSync, existsSync, mkdirSync, mkdtempSync, readFileSync } from "node:fs";
import { rmSync, writeFileSync } from "node:fs";
import { dirname, join, relative, resolve } from "node:path";
import process from "node:process";
import { capture, filesIn, fromSource, manualPages, readJson, root, runtimes } from "./tools.js";

const programs = new Set(["ts", "js"]);
const prose = new Set(["text", "mermaid", "dot", "csv", "jsonl", "sql", "ruby", "yaml", "toml"]);

function blocksOf(page) {
  const blocks = [];
  let open;
  readFileSync(resolve(root, page), "utf8").split(/\r?\n/).forEach((whole, index) => {
    const line = page.endsWith(".md") ? whole : /^\s*\*(?: (.*))?$/.exec(whole)?.[1] ?? "";
    const fence = /^(\s*)(?:@example )?(`{3,})([^`]*)$/.exec(line);
    if (open && fence && fence[2].length >= open.fence.length && fence[3].trim() === "") {
      open = undefined;
    } else if (open) open.code += `${line.slice(open.indent)}\n`;
    else if (fence) {
      const [language, ...marks] = fence[3].trim().split(/\s+/);
      open = {
        line: index + 1,
        indent: fence[1].length,
        fence: fence[2],
        language,
        marks,
        code: "",
      };
      blocks.push(open);
    }
  });
  if (open) fail(`${page}:${open.line}`, "The block is never closed.");
  return blocks;
}

const needsServer = (code) =>
  /"(millrace\/bullmq|bullmq|ioredis)"/.test(code) ||
  /\bfetch\b/.test(code) && /https?:\/\/(?!(127\.0\.0\.1|localhost):\$\{)\w/.test(code);

let failures = 0;
function fail(where, why) {
  failures++;
  console.error(`FAILED ${where}\n${why.trim().replace(/^/gm, "    ")}\n`);
}

async function expectOk(where, command, options) {
  const { ok, stdout, stderr } = await capture(command, { env: fromSource, ...options });
  if (!ok) fail(where, `${stdout.slice(-1000)}${stderr}`);
}

const cli = [...runtimes.node, join(root, "src/cli/main.ts")];
const helps = new Map();

async function checkShell(where, code) {
  await expectOk(where, ["bash", "-n"], { input: code });
  const { scripts } = readJson(root, "package.json");
  for (const [, name] of code.matchAll(/\bnpm run ([\w:-]+)/g)) {
    if (!Object.hasOwn(scripts, name)) fail(where, `package.json has no script "${name}".`);
  }
  for (const [path] of code.matchAll(/(?<=\s)(?:examples|scripts|tests|docs)\/[\w./-]*/g)) {
    if (!existsSync(join(root, path))) fail(where, `There is no ${path}.`);
  }
  const calls = /\bmillrace(?:\/cli)? (run|check|graph|store|serve)\b((?:\\\n|[^|#\n])*)/g;
  for (const [, command, rest] of code.matchAll(calls)) {
    if (!helps.has(command)) helps.set(command, await capture([...cli, command, "--help"]));
    const known = helps.get(command).stdout.match(/--[\w-]+/g) ?? [];
    for (const [flag] of rest.matchAll(/(?<=\s)--[\w-]+/g)) {
      if (!known.includes(flag)) fail(where, `millrace ${command} has no ${flag}.`);
    }
  }
}

const quoted = (words) => words.map((word) => `'${word}'`).join(" ");

/** The commands of a console block, each with the output that the page shows for it. */
function commandsOf(page, { line, code }) {
  if (!code.startsWith("$ ")) fail(`${page}:${line}`, 'A console block must start with "$ ".');
  return code.split(/^\$ /m).slice(1).map((part) => {
    const [command, ...lines] = part.split("\n");
    return { where: `${page}:${line}`, command, shown: lines.join("\n").trim() };
  });
}

const testRunners = {
  deno: [runtimes.deno[0], "test", "-A"],
  bun: [...runtimes.bun, "test"],
  node: [...runtimes.node, "--test"],
};

async function replay(commands, runtime, folder) {
  const cwd = `${folder}-${runtime}`;
  cpSync(folder, cwd, { recursive: true });
  const env = { ...fromSource, NO_COLOR: "1" };
  for (const { where, command, shown } of commands) {
    const isTest = command.includes("node --test");
    const script = command.replace(
      /(?<!\S)node( --test)?(?!\S)/,
      () => quoted((isTest ? testRunners : runtimes)[runtime]),
    );
    const { ok, stdout, stderr } = await capture(["bash", "-c", script], { cwd, env });
    const passedTests = /\b[1-9]\d* pass|\bpass [1-9]/.test(stdout + stderr);
    if (!ok || isTest && !passedTests || shown !== "" && stdout.trim() !== shown) {
      const expected = shown && `\nThe page shows:\n${shown}`;
      return fail(`${where} on ${runtime}`, `$ ${command}\n${stdout}${stderr}${expected}`);
    }
  }
}

const pages = process.argv.length > 2
  ? process.argv.slice(2).map((file) => relative(root, resolve(file)))
  : [...manualPages(), "mod.ts", ...filesIn("src", ".ts")];

// The blocks are saved inside the checkout, where "millrace" and the dependencies resolve.
mkdirSync(join(root, "out"), { recursive: true });
const scratch = mkdtempSync(join(root, "out", "blocks-"));
process.on("exit", () => rmSync(scratch, { recursive: true, force: true }));
const saved = [];
const jobs = [];
let count = 0;

for (const page of pages) {
  const folder = join(scratch, page.replace(/\W/g, "_"));
  mkdirSync(folder);
  const blocks = blocksOf(page);
  const commands = blocks.filter(({ language }) => language === "console")
    .flatMap((block) => commandsOf(page, block));
  for (const runtime of commands.length > 0 ? Object.keys(runtimes) : []) {
    jobs.push(() => replay(commands, runtime, folder));
  }
  for (const { line, language, marks, code } of blocks) {
    const where = `${page}:${line}`;
    const allowed = programs.has(language) ? "no-run" : language === "sh" ? "run" : undefined;
    count++;
    if (marks.some((mark) => mark !== allowed)) fail(where, `Unknown mark: ${marks.join(" ")}`);
    if (programs.has(language)) {
      const name = /^\/\/ ([\w/.-]+\.[cm]?[tj]s)\b/.exec(code)?.[1] ?? `line_${line}.${language}`;
      const file = join(folder, name);
      if (existsSync(file)) fail(where, `Another block of this page is named ${name}.`);
      mkdirSync(dirname(file), { recursive: true });
      writeFileSync(file, code);
      saved.push(file);
      if (marks.includes("no-run")) continue;
      if (needsServer(code)) {
        fail(where, "It would reach a server that it has not started. Mark it no-run.");
        continue;
      }
      if (commands.some(({ command }) => command.split(" ").includes(name))) continue;
      for (const [runtime, command] of Object.entries(runtimes)) {
        jobs.push(() =>
          expectOk(`${where} on ${runtime}`, [...command, file], {
            cwd: mkdtempSync(join(scratch, "cwd-")),
            deadline: 60_000,
          })
        );
      }
    } else if (language === "sh") {
      jobs.push(() => checkShell(where, code));
      if (marks.includes("run") || /^(bun -e|deno eval|node (\S+ )?-e) /.test(code)) {
        const script = `millrace() { ${quoted(cli)} "$@"; }\n${code}`;
        jobs.push(() =>
          expectOk(where, ["bash", "-eo", "pipefail", "-c", script], { cwd: folder })
        );
      }
    } else if (language === "json") {
      try {
        JSON.parse(code);
      } catch (error) {
        fail(where, error.message);
      }
    } else if (language === "console") {
      continue;
    } else if (language ? !prose.has(language) : /^(import|const|await|npm) /m.test(code)) {
      fail(
        where,
        `Name the language: ${[...programs, "sh", "console", "json", ...prose].join(", ")}.`,
      );
    }
  }
}

if (count === 0) fail(pages.join(", "), "No code block was found.");
if (saved.length > 0) await expectOk("types", ["deno", "check", "--quiet", ...saved]);
for (const job of jobs) await job();

console.log(`${count} code blocks, ${failures} failures`);
process.exitCode = failures > 0 ? 1 : 0;
