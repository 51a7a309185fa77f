/** The commands, their flags, and the checks that turn words into values. */
import { parseArgs } from "node:util";
import { OUTPUT_FORMATS } from "./encoders.ts";
import { encodingNamed } from "./input/decode.ts";
import { FORMATS } from "./input/read.ts";
import { UsageError } from "./problems.ts";
import { didYouMean } from "./suggest.ts";

interface Flag<T> {
  short?: string;
  /** Reads the flag's value. A switch has none. */
  read?(text: string): T | undefined;
  /** What `read` accepts. */
  rule?: string;
  /** What the flag means without a value. */
  bare?: T;
  hint?(text: string): string;
}

const on: Flag<true> = { bare: true };
const path: Flag<string> = { read: (text) => text || undefined, rule: "a path" };
const positive: Flag<number> = { read: positiveInteger, rule: "a positive integer" };
const isolation = oneOf(["thread", "process", "auto"]);
const workers: Flag<number | "auto"> = {
  short: "w",
  read: (text) => text === "auto" ? text : positiveInteger(text),
  rule: 'a positive integer or "auto"',
};

const running = {
  workers,
  concurrency: { ...workers, short: "c", rule: positive.rule, hint: () => ' Or give "auto".' },
  isolation,
  retry: { ...positive, rule: "a positive integer, the attempts in total" },
  timeout: { read: duration, rule: "milliseconds above 0, or a time such as 30s or 5m" },
  rate: { read: rate, rule: "a count and a time, such as 100/1m or 5/s" },
  inline: on,
  progress: on,
};

export const FLAGS = {
  run: {
    eval: { short: "e", read: (text: string) => text.trim() || undefined, rule: "a function" },
    format: { ...oneOf(FORMATS), short: "f" },
    encoding: { read: encodingNamed, rule: "an encoding such as utf-8, utf-16le or windows-1251" },
    delimiter: { read: delimiter, rule: 'one character other than a quote, or "tab"' },
    columns: { read: names, rule: "different names with commas between them, such as id,name" },
    skip: { read: wholeNumber, rule: "a number of lines" },
    quotes: on,
    "no-quotes": on,
    limit: positive,
    output: { ...path, short: "o" },
    "output-format": oneOf(OUTPUT_FORMATS),
    "raw-cells": on,
    failures: path,
    "max-failures": positive,
    unordered: on,
    ...running,
    store: path,
    dashboard: { read: port, rule: "a port from 0 to 65535", bare: 0 },
  },
  check: { workers, isolation },
  graph: { format: { ...oneOf(["ascii", "mermaid", "dot"]), short: "f" } },
  store: { json: on, ...running },
  serve: {
    redis: { read: (text: string) => text, rule: "a URL" },
    queue: { read: (text: string) => text || undefined, rule: "a name" },
    workers,
  },
} satisfies Record<string, Record<string, Flag<unknown>>>;

export type Command = keyof typeof FLAGS;

export type Flags<Name extends Command> = {
  [Key in keyof typeof FLAGS[Name]]?: typeof FLAGS[Name][Key] extends Flag<infer T> ? T : never;
};

export interface Arguments<Name extends Command> {
  operands: string[];
  flags: Flags<Name>;
}

export function parseArguments<Name extends Command>(
  command: Name,
  words: string[],
): Arguments<Name> {
  const known: Record<string, Flag<unknown>> = FLAGS[command];
  const options = Object.fromEntries(
    Object.entries(known).map(([name, flag]) => [name, {
      type: flag.bare === undefined ? "string" as const : "boolean" as const,
      ...flag.short && { short: flag.short },
    }]),
  );
  // Not strict, so that the messages are these and the same on every runtime.
  const { tokens } = parseArgs({ args: words, options, strict: false, tokens: true });
  const operands: string[] = [];
  const flags: Record<string, unknown> = {};
  for (let i = 0; i < tokens.length; i++) {
    const token = tokens[i]!;
    if (token.kind === "positional") operands.push(token.value);
    if (token.kind !== "option") continue;
    const flag = Object.hasOwn(known, token.name) && token.rawName !== `--${token.name[0]}`
      ? known[token.name]
      : undefined;
    if (!flag) throw unknownFlag(command, token.rawName);
    let text = token.value;
    const next = tokens[i + 1];
    const optional = flag.read && flag.bare !== undefined && text === undefined;
    if (optional && next?.kind === "positional" && /^\d+$/.test(next.value)) {
      text = next.value;
      i++;
    }
    // In `--output --progress` the path was forgotten.
    if (!token.inlineValue && text !== undefined && /^--?[a-z]/i.test(text)) text = undefined;
    flags[token.name] = readFlag(`--${token.name}`, flag, text);
  }
  return { operands, flags: flags as Flags<Name> };
}

/** The first given flag that only a table can use. */
export function tableFlag(flags: Flags<"run">): string | undefined {
  return (["delimiter", "columns", "quotes", "no-quotes"] as const).find((name) => flags[name]);
}

/** Checks the number of operands, and gives the first. */
export function firstOperand(usage: string, operands: string[], most: number): string {
  const name = /[A-Z]+/.exec(usage)![0];
  if (operands.length === 0) throw new UsageError(`${name} is missing. Usage: millrace ${usage}`);
  if (operands.length > most) {
    throw new UsageError(`Unexpected argument "${operands[most]}". Usage: millrace ${usage}`);
  }
  return operands[0]!;
}

function readFlag(name: string, flag: Flag<unknown>, text: string | undefined): unknown {
  if (text === undefined) {
    if (flag.bare !== undefined) return flag.bare;
    throw new UsageError(`${name} needs a value: ${flag.rule}`);
  }
  if (!flag.read) throw new UsageError(`${name} takes no value, got "${text}"`);
  const value = flag.read(text);
  if (value !== undefined) return value;
  throw new UsageError(`${name} must be ${flag.rule}, got "${text}".${flag.hint?.(text) ?? ""}`);
}

function unknownFlag(command: Command, flag: string): UsageError {
  const names = [...Object.keys(FLAGS[command]), "help"].map((name) => `--${name}`);
  const hint = didYouMean(flag, names) || ` See "millrace ${command} --help".`;
  return new UsageError(`Unknown option ${flag} for "millrace ${command}".${hint}`);
}

function oneOf<const T extends string>(choices: readonly T[]): Flag<T> {
  return {
    read: (text) => choices.find((choice) => choice === text.toLowerCase()),
    rule: `${choices.slice(0, -1).join(", ")} or ${choices.at(-1)}`,
    hint: (text) => didYouMean(text, choices),
  };
}

function wholeNumber(text: string): number | undefined {
  return /^\d{1,15}$/.test(text) ? Number(text) : undefined;
}

function positiveInteger(text: string): number | undefined {
  return wholeNumber(text) || undefined;
}

function names(text: string): string[] | undefined {
  const list = text.split(",").map((name) => name.trim());
  return list.includes("") || new Set(list).size < list.length ? undefined : list;
}

function rate(text: string): { count: number; per: number } | undefined {
  const [, calls = "", amount, unit] = /^(\d+)\/([\d.]*)(ms|s|m|h)$/.exec(text) ?? [];
  const [count, per] = [positiveInteger(calls), duration(`${amount || 1}${unit}`)];
  return count && per ? { count, per } : undefined;
}

function port(text: string): number | undefined {
  return /^\d+$/.test(text) && Number(text) <= 65535 ? Number(text) : undefined;
}

function duration(text: string): number | undefined {
  const [, amount, unit] = /^(\d+(?:\.\d+)?)(ms|s|m|h)?$/.exec(text) ?? [];
  const scale = unit === "h" ? 3_600_000 : unit === "m" ? 60_000 : unit === "s" ? 1000 : 1;
  return Math.round(Number(amount) * scale) || undefined;
}

function delimiter(text: string): string | undefined {
  if (text.toLowerCase() === "tab" || text === "\\t") return "\t";
  return /^[^"\r\n]$/u.test(text) ? text : undefined;
}
