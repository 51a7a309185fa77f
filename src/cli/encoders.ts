/** The formats of the output: how a value becomes a line. */
import type { InputColumns } from "./input/records.ts";
import { toJson } from "./to_json.ts";

export const OUTPUT_FORMATS = ["jsonl", "csv", "tsv", "lines"] as const;
export type OutputFormat = typeof OUTPUT_FORMATS[number];

/** Gives a value's text, or undefined if it has no line. Throws if it cannot be written. */
export type Encoder = (value: unknown) => string | undefined;

export async function encoderFor(
  format: OutputFormat,
  rawCells: boolean,
  inputColumns?: InputColumns,
): Promise<Encoder> {
  if (format === "jsonl") return toJson;
  if (format === "lines") return toLine;
  const { tableEncoder } = await import("./to_table.ts");
  return tableEncoder(format === "csv" ? "," : "\t", rawCells, inputColumns);
}

function toLine(value: unknown): string | undefined {
  if (value === undefined || typeof value === "string") return value;
  const json = toJson(value);
  // Such as a date or a URL.
  return json.startsWith('"') ? JSON.parse(json) : json;
}
