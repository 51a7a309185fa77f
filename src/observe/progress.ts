/** The `progress` option. */
import type { Observable } from "../types/run.ts";
import { every, terminalSize, wantsColour, writeError } from "../runtime/terminal.ts";
import { pin } from "./footer.ts";
import { paceMeter } from "./pace.ts";
import { printStatus } from "./summary.ts";
import { liveLines, plainLine } from "./table.ts";

/** Draws a live table on stderr, or prints an occasional line, and a summary at the end. */
export function showProgress(run: Observable): void {
  let stop: (() => void) | undefined;
  run.on("start", () => {
    stop = terminalSize() ? drawTable(run) : printLines(run);
  });
  run.on("end", ({ stats }) => {
    stop?.();
    printStatus(stats);
  });
}

function drawTable(run: Observable): () => void {
  const pace = paceMeter(5000);
  const colour = wantsColour();
  return pin((columns, rows) => {
    const stats = run.stats();
    return liveLines(stats, pace(stats), { columns, colour }, rows);
  });
}

function printLines(run: Observable): () => void {
  const pace = paceMeter(5000);
  let seconds = 0;
  let next = 1;
  return every(1000, () => {
    if (++seconds < next) return;
    // After 1, 2, 4, … seconds, so that a long run does not fill its log.
    next += Math.min(next, 30);
    const stats = run.stats();
    writeError(`${plainLine(stats, pace(stats))}\n`);
  });
}
