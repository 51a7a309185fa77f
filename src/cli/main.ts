#!/usr/bin/env node
/**
 * The `millrace` command. It exports nothing: running the module runs the command.
 *
 * ```sh
 * millrace run enrich.ts customers.csv --concurrency 32 > enriched.jsonl
 * millrace --help
 * ```
 *
 * @module
 */
import process from "node:process";
import { exit } from "../runtime/exit.ts";
import { type Command, FLAGS, parseArguments } from "./arguments.ts";
import { catchCrashes } from "./crashes.ts";
import { HELP, VERSION } from "./help.ts";
import { print } from "./output.ts";
import { EXIT, explain, tell, UsageError, withoutPasswords } from "./problems.ts";
import { didYouMean } from "./suggest.ts";

async function main(words: string[]): Promise<number> {
  const end = words.includes("--") ? words.indexOf("--") : words.length;
  const has = (...flags: string[]) => words.slice(0, end).some((word) => flags.includes(word));
  const [first, ...rest] = words;
  if (first === undefined) {
    console.error(HELP.main);
    return EXIT.usage;
  }
  if (first === "help" || has("--help", "-h")) {
    await print(HELP[words.slice(0, 2).find(isCommand) ?? "main"]);
    return EXIT.ok;
  }
  if (first === "version" || has("--version", "-v", "-V")) {
    await print(VERSION);
    return EXIT.ok;
  }
  if (!isCommand(first)) throw unknownCommand(first);
  catchCrashes();
  switch (first) {
    case "run":
      return (await import("./commands/run.ts")).run(parseArguments(first, rest));
    case "check":
      return (await import("./commands/check.ts")).check(parseArguments(first, rest));
    case "graph":
      return (await import("./commands/graph.ts")).graph(parseArguments(first, rest));
    case "store":
      return (await import("./commands/store.ts")).store(parseArguments(first, rest));
    case "serve":
      return (await import("./commands/serve.ts")).serve(parseArguments(first, rest));
  }
}

function isCommand(word: string): word is Command {
  return Object.hasOwn(FLAGS, word);
}

function unknownCommand(word: string): UsageError {
  const commands = Object.keys(FLAGS);
  if (word.startsWith("-")) {
    const hint = didYouMean(word, ["--help", "--version"]) ||
      ` A command comes first: ${commands.join(", ")}.`;
    return new UsageError(`Unknown option ${word}.${hint}`);
  }
  const hint = /\.[cm]?[jt]sx?$/i.test(word)
    ? ` Did you mean "millrace run ${word}"?`
    : didYouMean(word, [...commands, "help"]) || ` The commands are ${commands.join(", ")}.`;
  return new UsageError(`Unknown command "${word}".${hint}`);
}

// A reader of stderr that has left is no reason to stop.
process.stderr.on("error", () => {});

// The command always ends with exit(), so an empty event loop means that it is stuck.
process.once("beforeExit", () => {
  tell("Cannot finish: FILE waits for a promise that nothing will settle. Try --timeout.");
  exit(EXIT.usage);
});

// Not awaited at the top level, so that FILE's own imports never wait for this module.
main(process.argv.slice(2)).catch((error) => {
  tell(withoutPasswords(explain(error)));
  return EXIT.usage;
}).then((status) => {
  process.exitCode = status;
  // FILE may hold a connection open, and stdin may still be waiting for a line.
  process.stderr.write("", () => exit(status));
});
