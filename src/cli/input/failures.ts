/** `--format failures`: the records behind each line of a `--failures` file. */
import { at } from "../problems.ts";
import { toJson } from "../to_json.ts";
import { readJsonLines } from "./lines.ts";
import type { InputRecord, ReadOptions } from "./records.ts";

export async function* readFailures(
  text: AsyncIterable<string>,
  options: ReadOptions,
): AsyncGenerator<InputRecord[]> {
  for await (const failures of readJsonLines(text, options)) {
    const { columns } = Object(failures[0]?.value);
    if (Array.isArray(columns)) options.onColumns?.(columns.map(String));
    yield failures.flatMap(recordsOf);
  }
}

function recordsOf(failure: InputRecord): InputRecord[] {
  if (failure.problem) return [failure];
  const { line, value } = failure;
  const fields: Record<string, unknown> = Object(value);
  const { stage, input, records, file } = fields;
  if (typeof stage !== "string" || !("input" in fields)) {
    const problem = 'it is not a failure record: it must have a "stage" and an "input"';
    return [{ line, value: toJson(value), problem }];
  }
  if (Array.isArray(records)) return records.map((value) => ({ line, value }));
  const place = typeof file === "string" ? ` at ${at(file, Number(fields.line))}` : "";
  if (stage === "input") {
    return [{
      line,
      value: input,
      problem: `the record${place} could not be read. Repair it in its own file`,
    }];
  }
  // A stage of the batch may have this name too, and then its failure has `records`.
  if (stage === "output") {
    const problem = `the record${place} gave a value that could not be written, and this ` +
      "failure holds only that value. Run the record from its own file";
    return [{ line, value: input, problem }];
  }
  return [{ line, value: input }];
}
