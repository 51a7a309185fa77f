/** JSON documents, cut into items as they stream by. `JSON.parse` judges each item. */
import { toError } from "../../errors.ts";
import {
  firstLine,
  type InputRecord,
  MAX_RECORD_LENGTH,
  type ReadOptions,
  tooLong,
  unreadable,
} from "./records.ts";

/** The value of some JSON text, or a malformed record. */
export function jsonRecord(text: string, line: number): InputRecord {
  try {
    const value: unknown = JSON.parse(text);
    return { line, value: mayBeRounded(value, 0) ? withBigInts(text, value) : value };
  } catch (error) {
    // The runtime counts lines from the start of the item, which would mislead.
    const cause = toError(error).message.replace(/ \(line \d+ column \d+\)$/, "");
    return { line, value: text, problem: `it is not valid JSON (${cause})` };
  }
}

/** Deeper values are not walked, because `JSON.parse` can nest further than the stack allows. */
const DEEPEST = 64;

/** Whether a parsed value may hold a rounded integer. Its text takes longer to search (bench: cli). */
function mayBeRounded(value: unknown, depth: number): boolean {
  if (typeof value === "number") return isRounded(value);
  if (typeof value !== "object" || value === null) return false;
  if (depth > DEEPEST) return true;
  if (Array.isArray(value)) {
    for (let i = 0; i < value.length; i++) if (mayBeRounded(value[i], depth + 1)) return true;
    return false;
  }
  for (const key in value) {
    const member = (value as Record<string, unknown>)[key];
    if (typeof member === "string") continue;
    if (typeof member === "number" ? isRounded(member) : mayBeRounded(member, depth + 1)) {
      return true;
    }
  }
  return false;
}

const isRounded = (number: number): boolean => Math.abs(number) > Number.MAX_SAFE_INTEGER;

/** Gives back the digits that `JSON.parse` rounded off, as it does to 64-bit ids. */
function withBigInts(text: string, value: unknown): unknown {
  let inString = false;
  const quoted = text.replace(/\\.|"|-?\d[\d.eE+-]*/g, (token) => {
    if (token === '"') inString = !inString;
    const large = !inString && /^-?\d{16,}$/.test(token) && !Number.isSafeInteger(Number(token));
    return large ? `"${token}"` : token;
  });
  return quoted.length === text.length ? value : restore(value, JSON.parse(quoted));
}

/** Walks two parses of one text: where a number met a string, the string holds its digits. */
function restore(rounded: unknown, quoted: unknown): unknown {
  if (typeof rounded === "number" && typeof quoted === "string") return BigInt(quoted);
  if (typeof rounded === "object" && rounded !== null) {
    const [into, from] = [rounded, quoted] as Record<string, unknown>[];
    for (const key of Object.keys(rounded)) into![key] = restore(into![key], from![key]);
  }
  return rounded;
}

/** The elements of a top-level array, or else each top-level value. */
export async function* readJson(
  text: AsyncIterable<string>,
  options: ReadOptions,
): AsyncGenerator<InputRecord[]> {
  const splitter = new Splitter(options.file, firstLine(options));
  for await (const piece of text) {
    const records: InputRecord[] = [];
    try {
      splitter.take(piece, records);
    } finally {
      // The items before a fault still run.
      yield records;
    }
  }
  yield splitter.end();
}

class Splitter {
  readonly #file: string;
  #shape: "unknown" | "array" | "closed array" | "values" = "unknown";
  #line: number;
  /** The line on which the open item began; 0 between items. */
  #itemLine = 0;
  /** The open item's text from earlier pieces. */
  #held = "";
  #depth = 0;
  #inString = false;
  #escaped = false;

  constructor(file: string, line: number) {
    this.#file = file;
    this.#line = line;
  }

  take(piece: string, records: InputRecord[]): void {
    let start = 0;
    for (let i = 0; i < piece.length; i++) {
      const char = piece[i]!;
      if (this.#inString) {
        if (char === "\n") throw this.#fault("a string has no closing quote.");
        if (this.#escaped) this.#escaped = false;
        else if (char === "\\") this.#escaped = true;
        else if (char === '"') this.#inString = false;
        continue;
      }
      if (char === "\n") this.#line++;
      const space = char === " " || char === "\n" || char === "\t";
      if (this.#itemLine === 0) {
        if (space || !this.#beginsItem(char)) continue;
        this.#itemLine = this.#line;
        start = i;
      }
      const inArray = this.#shape === "array";
      if (this.#depth === 0 && (inArray ? char === "," || char === "]" : space)) {
        records.push(this.#close(piece.slice(start, i)));
        if (char === "]") this.#shape = "closed array";
      } else if (char === '"') this.#inString = true;
      else if (char === "{" || char === "[") this.#depth++;
      else if ((char === "}" || char === "]") && this.#depth > 0) {
        if (--this.#depth === 0 && !inArray) records.push(this.#close(piece.slice(start, i + 1)));
      }
    }
    if (this.#itemLine !== 0) this.#hold(piece.slice(start));
  }

  end(): InputRecord[] {
    if (this.#shape === "array" || this.#depth > 0 || this.#inString) {
      const cause = "the file ends before its JSON does. It is cut short, or lacks a bracket.";
      throw unreadable(this.#file, this.#itemLine || this.#line, cause);
    }
    return this.#itemLine === 0 ? [] : [this.#close("")];
  }

  /** Deals with a character between items, unless it is the first of the next. */
  #beginsItem(char: string): boolean {
    if (this.#shape === "closed array") {
      throw this.#fault("more follows the array. For one value a line, use --format jsonl.");
    }
    if (this.#shape === "array") {
      if (char === "]") this.#shape = "closed array";
      return char !== "]";
    }
    if (this.#shape === "unknown" && char === "[") {
      this.#shape = "array";
      return false;
    }
    this.#shape = "values";
    if (/[-\d"{[tfn]/.test(char)) return true;
    throw this.#fault(`no JSON value begins with ${JSON.stringify(char)}.`);
  }

  #hold(text: string): void {
    this.#held += text;
    if (this.#held.length > MAX_RECORD_LENGTH) {
      throw tooLong(this.#file, this.#itemLine, "Only a top-level array is read item by item.");
    }
  }

  #close(rest: string): InputRecord {
    this.#hold(rest);
    const record = jsonRecord(this.#held.trimEnd(), this.#itemLine);
    this.#held = "";
    this.#itemLine = 0;
    return record;
  }

  #fault(cause: string): Error {
    return unreadable(this.#file, this.#line, cause);
  }
}
