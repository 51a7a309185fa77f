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

  function recordsOf(piece: string): InputRecord[] {
    const records: InputRecord[] = [];
    let end = piece.indexOf("\n");
    open += end === -1 ? piece : piece.slice(0, end);
    if (open.length > MAX_RECORD_LENGTH) {
      throw tooLong(options.file, line, "If the file is one JSON array, use --format json.");
    }
    let text = open;
    let first = end === -1 ? 0 : open.charCodeAt(0);
    for (; end !== -1; line++) {
      // A line that begins with a visible ASCII character is not blank, and has no mark.
      if (first > 0x20 && first < 0x7f) records.push(toRecord(text, line));
      else if (text.trim() !== "") records.push(toRecord(withoutMark(text), line));
      const start = end + 1;
      end = piece.indexOf("\n", start);
      text = piece.slice(start, end === -1 ? piece.length : end);
      // On Bun it is quicker to read this from the piece than from the slice (bench: cli).
      if (end !== -1) first = piece.charCodeAt(start);
    }
    open = text;
    return records;
  }

  for await (const piece of text) yield recordsOf(piece);
  yield recordsOf("\n");
}

/** Joining files with cat leaves their byte-order marks at the starts of lines. */
function withoutMark(line: string): string {
  return line.charCodeAt(0) === 0xfeff ? line.slice(1) : line;
}
