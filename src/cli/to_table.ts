/** Values to rows of CSV or TSV. The only file that knows csv-stringify. */
import { show } from "../errors.ts";
import { fromNpm } from "../runtime/npm.ts";
import { type InputColumns, isIndex } from "./input/records.ts";
import { membersOf, toJson } from "./to_json.ts";

const { stringify } = await import("csv-stringify/sync").catch(fromNpm("csv-stringify", "/sync"));

/** What a spreadsheet would run, in ASCII and in full width. It reads a signed number as one. */
const FORMULA = /^(?:[\t\r]|\s*[=+\-@＝＋－＠])/;
const NUMBER = /^\s*[+-](?:\d[\d.,]*|\.\d+)(?:e[+-]?\d+)?%?$/i;

/** An object lists keys such as "2024" first. They go back to where the input had such columns. */
function inInputOrder(keys: string[], input: readonly string[]): string[] {
  const others = keys.filter((key) => !isIndex(key));
  const places = new Map(others.map((key, at) => [key, at + 1]));
  const numbered = new Set(keys.filter(isIndex));
  /** By how many of the others come before them. */
  const groups = Array.from({ length: others.length + 1 }, (): string[] => []);
  // New keys at the start may be the first columns under other names.
  const known = new Set(input);
  const firstKnown = others.findIndex((key) => known.has(key));
  const added = firstKnown < 0 ? others.length : firstKnown;
  let [place, last, missing] = [0, 0, 0];
  for (const name of input) {
    if (isIndex(name)) {
      last = place || Math.min(missing, added);
      if (numbered.delete(name)) groups[last]!.push(name);
    } else if (places.has(name)) place = places.get(name)!;
    else missing++;
  }
  groups[last] = [...groups[last]!, ...numbered];
  return groups.flatMap((group, at) => [...group, ...others.slice(at, at + 1)]);
}

/** The first value decides the columns. Arrays are rows as they stand, and get no header. */
export function tableEncoder(
  delimiter: string,
  rawCells: boolean,
  inputColumns?: InputColumns,
): (value: unknown) => string | undefined {
  let columns: Map<string, number> | undefined;
  let begun = false;

  function cell(value: unknown, path: string): string {
    let text = value;
    if (typeof value !== "string") {
      const json = toJson(value, path);
      text = json.startsWith('"') ? JSON.parse(json) : undefined;
      if (text === undefined) return json === "null" ? "" : json;
    }
    const string = text as string;
    return !rawCells && FORMULA.test(string) && !NUMBER.test(string) ? `'${string}` : string;
  }

  function line(cells: string[]): string {
    // Without its quotes, a row of one empty cell would be an empty line.
    return stringify([cells], { delimiter, eof: false }) || '""';
  }

  function columnsOf(value: unknown, keys: string[]): Map<string, number> {
    const input = value instanceof Map ? undefined : inputColumns?.();
    return new Map((input ? inInputOrder(keys, input) : keys).map((key, i) => [key, i]));
  }

  return (value) => {
    if (value === undefined) return undefined;

    if (Array.isArray(value)) {
      if (columns) {
        throw new TypeError("Cannot write an array as a row: the rows before it are objects");
      }
      const row = line(Array.from(value, (element, i) => cell(element, `value[${i}]`)));
      begun = true;
      return row;
    }
    const members = membersOf(value) ?? [["value", value]];
    if (!columns && begun) {
      throw new TypeError("Cannot write the value as a row: the rows before it are arrays");
    }
    // An object with no keys has no columns to give.
    if (!columns && members.length === 0) {
      throw new TypeError("Cannot write the value as the first row: it has no keys");
    }
    const known = columns ?? columnsOf(value, members.map(([key]) => key));
    const cells = new Array<string>(known.size).fill("");
    for (const [key, member] of members) {
      const column = known.get(key);
      if (column !== undefined) cells[column] = cell(member, `value.${key}`);
      else if (member !== undefined) {
        throw new TypeError(
          "Cannot write the value as a row: the header comes from the first value's keys, and " +
            `it lacks ${show(key)}. Give every value the same keys`,
        );
      }
    }
    if (columns) return line(cells);
    columns = known;
    return `${line([...known.keys()].map((name) => cell(name, "a key")))}\n${line(cells)}`;
  };
}
