/** Values to rows of CSV or TSV. The only file that knows csv-stringify. */
import { show } from "../errors.ts";
import { fromNpm } from "../runtime/npm.ts";
import { membersOf, toJson } from "./to_json.ts";

const { stringify } = await import("csv-stringify/sync").catch(fromNpm("csv-stringify", "/sync"));

/** What a spreadsheet would run, in ASCII and in full width. It reads a signed number as one. */
const FORMULA = /^(?:[\t\r]|\s*[=+\-@＝＋－＠])/;
const NUMBER = /^\s*[+-](?:\d[\d.,]*|\.\d+)(?:e[+-]?\d+)?%?$/i;

/** The first value decides the columns. Arrays are rows as they stand, and get no header. */
export function tableEncoder(
  delimiter: string,
  rawCells: boolean,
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
    const known = columns ?? new Map(members.map(([key], i) => [key, i]));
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
