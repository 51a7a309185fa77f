/** What one would write in place of `millrace run`, with few writes. Usage: plain.js INPUT OUTPUT */
import { createReadStream, openSync, writeFileSync } from "node:fs";
import process from "node:process";
import { createInterface } from "node:readline";
import stage from "./stage.js";

const [input, output] = process.argv.slice(2);
const fd = openSync(output, "w");
let held = "";

function write(value) {
  held += `${JSON.stringify(value)}\n`;
  if (held.length < 64 * 1024) return;
  writeFileSync(fd, held);
  held = "";
}

const bytes = createReadStream(input);
if (input.endsWith(".csv")) {
  const { parse } = await import("csv-parse");
  for await (const row of bytes.pipe(parse({ columns: true }))) write(stage(row));
} else {
  for await (const line of createInterface({ input: bytes })) write(stage(JSON.parse(line)));
}
writeFileSync(fd, held);
