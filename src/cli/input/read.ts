/** Opens the inputs in turn and hands each to the reader of its format. */
import { createReadStream } from "node:fs";
import { extname } from "node:path";
import process from "node:process";
import { cannot } from "../problems.ts";
import { decode } from "./decode.ts";
import { readJson } from "./json.ts";
import { readJsonLines, readLines } from "./lines.ts";
import type { InputRecord, Reader, ReadOptions } from "./records.ts";

export const FORMATS = ["jsonl", "json", "csv", "tsv", "lines"] as const;
type Format = typeof FORMATS[number];

/** The INPUT that stands for standard input. */
export const STDIN = "-";

const READERS: Record<Format, Reader> = {
  jsonl: readJsonLines,
  json: readJson,
  csv: tableReader(","),
  tsv: tableReader("\t"),
  lines: readLines,
};

function tableReader(usualDelimiter: string): Reader {
  return async function* (text, options) {
    const { readTable } = await import("./table.ts");
    yield* readTable(text, usualDelimiter, options);
  };
}

/** The format that a path's extension stands for. A delimiter makes a table of any other file. */
export function formatOf(path: string, delimiter: string | undefined): Format {
  const extension = extname(path).slice(1).toLowerCase();
  if (extension === "ndjson") return "jsonl";
  if (extension === "tab") return "tsv";
  return FORMATS.find((format) => format === extension) ?? (delimiter ? "csv" : "lines");
}

export function readRecords(
  bytes: AsyncIterable<Uint8Array>,
  format: Format,
  options: ReadOptions,
): AsyncIterable<InputRecord[]> {
  return READERS[format](decode(bytes, options), options);
}

export function inputName(path: string): string {
  return path === STDIN ? "stdin" : path;
}

export async function* bytesOf(path: string): AsyncGenerator<Uint8Array> {
  try {
    yield* path === STDIN ? process.stdin : createReadStream(path);
  } catch (error) {
    throw cannot(`read ${inputName(path)}`, error);
  }
}
