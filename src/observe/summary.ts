/** The summary of a run on stderr. */
import type { Stats } from "../types/stats.ts";
import { terminalSize, wantsColour, writeError } from "../runtime/terminal.ts";
import { summaryLines } from "./table.ts";

/** Prints the totals, the stages, the bottleneck and the failures, of a live or an ended run. */
export function printStatus(stats: Stats): void {
  const size = terminalSize();
  const page = { columns: size ? size.columns - 1 : Infinity, colour: wantsColour() };
  writeError(`${summaryLines(stats, page).join("\n")}\n`);
}
