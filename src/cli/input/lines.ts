/** The formats with one record on each line: plain lines and JSON Lines. */
import { jsonRecord } from "./json.ts";
import {
  firstLine,
  type InputRecord,
  MAX_RECORD_LENGTH,
  type ReadOptions,
  tooLong,
  unreadable,
} from "./records.ts";

/** Each line that is not blank, as it stands. */
export function readLines(
  text: AsyncIterable<string>,
  options: ReadOptions,
): AsyncGenerator<InputRecord[]> {
  return eachLine(text, options, (value, line) => ({ line, value }));
}

/** The JSON value of each line that is not blank. */
export function readJsonLines(
  text: AsyncIterable<string>,
  options: ReadOptions,
): AsyncGenerator<InputRecord[]> {
  let first = true;
  return eachLine(text, options, (json, line) => {
    if (first && /^\s*(\[|\{|\[\s*\{)\s*$/.test(json)) {
      const cause = "this is JSON spread over lines, not one value a line. Use --format json.";
      throw unreadable(options.file, line, cause);
    }
    first = false;
    return jsonRecord(json, line);
  });
}

async function* eachLine(
  text: AsyncIterable<string>,
  options: ReadOptions,
  toRecord: (text: string, line: number) => InputRecord,
): AsyncGenerator<InputRecord[]> {
  let line = firstLine(options);
  let open = "";
  function recordsOf(lines: string[]): InputRecord[] {
    const records: InputRecord[] = [];
    for (let i = 0; i < lines.length; i++, line++) {
      // Joining files with cat leaves their byte-order marks at the starts of lines.
      if (lines[i]!.trim() !== "") records.push(toRecord(withoutMark(lines[i]!), line));
    }
    return records;
  }

  for await (const piece of text) {
    const parts = piece.split("\n");
    parts[0] = open + parts[0];
    if (parts[0].length > MAX_RECORD_LENGTH) {
      throw tooLong(options.file, line, "If the file is one JSON array, use --format json.");
    }
    open = parts.pop()!;
    yield recordsOf(parts);
  }
  yield recordsOf([open]);
}

function withoutMark(line: string): string {
  return line.charCodeAt(0) === 0xfeff ? line.slice(1) : line;
}
