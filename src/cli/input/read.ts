/** Hands the text of an input to the reader of its format. */
import { extname } from "node:path";
import { decode } from "./decode.ts";
import { readFailures } from "./failures.ts";
import { readJson } from "./json.ts";
import { readJsonLines, readLines } from "./lines.ts";
import type { InputRecord, Reader, ReadOptions } from "./records.ts";

export const FORMATS = ["jsonl", "json", "csv", "tsv", "lines", "failures"] as const;
type Format = typeof FORMATS[number];

const READERS: Record<Format, Reader> = {
  jsonl: readJsonLines,
  json: readJson,
  csv: tableReader(","),
  tsv: tableReader("\t"),
  lines: readLines,
  failures: readFailures,
};

const EXTENSIONS = new Map<string, Format>([
  [".jsonl", "jsonl"],
  [".ndjson", "jsonl"],
  [".json", "json"],
  [".csv", "csv"],
  [".tsv", "tsv"],
  [".tab", "tsv"],
]);

function tableReader(usualDelimiter: string): Reader {
  return async function* (text, options) {
    const { readTable } = await import("./table.ts");
    yield* readTable(text, usualDelimiter, options);
  };
}

/** The format that a path's extension stands for. A flag for tables makes one of any other file. */
export function formatOf(path: string, tableFlag: string | undefined): Format {
  const extension = extname(path.toLowerCase().replace(/\.gz$/, ""));
  return EXTENSIONS.get(extension) ?? (tableFlag ? "csv" : "lines");
}

export function readRecords(
  bytes: AsyncIterable<Uint8Array>,
  format: Format,
  options: ReadOptions,
): AsyncIterable<InputRecord[]> {
  const text = decode(bytes, options);
  return READERS[format](options.skip ? skipLines(text, options.skip) : text, options);
}

async function* skipLines(text: AsyncIterable<string>, lines: number): AsyncGenerator<string> {
  for await (const piece of text) {
    let start = 0;
    for (; lines > 0 && (start = piece.indexOf("\n", start) + 1) > 0; lines--);
    if (lines === 0) yield piece.slice(start);
  }
}
