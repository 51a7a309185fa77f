/**
 * Keeps panels on the last rows of the terminal, by confining scrolling to the rows above them.
 * Redrawing in place would erase what others print meanwhile, and a worker or a subprocess writes
 * to the terminal without passing through this thread.
 */
import { beforeLeaving, every, terminalSize, writeError } from "../runtime/terminal.ts";

/** Gives at most `rows` lines of at most `columns` columns. */
type Panel = (columns: number, rows: number) => string[];

const SAVE = "\x1b7";
const RESTORE = "\x1b8";
const HIDE = "\x1b[?25l";
const SHOW = "\x1b[?25h";
/** Down one row, scrolling if need be, in the same column. */
const INDEX = "\x1bD";
/** Erases from the next row on: erasing from the top left would send the table to the scrollback. */
const RELEASE = `${SAVE}\x1b[r${RESTORE}\x1b[K\x1b[E\x1b[J${RESTORE}`;

// There is one terminal, however many runs draw on it.
const panels = new Set<Panel>();
let held: { columns: number; rows: number; height: number } | undefined;
let stopTimer: (() => void) | undefined;
let stopWatching: (() => void) | undefined;

/** Shows the panel until the returned function is called. */
export function pin(panel: Panel): () => void {
  panels.add(panel);
  stopTimer ??= every(125, draw);
  draw();
  return () => {
    panels.delete(panel);
    release();
    if (panels.size > 0) return;
    stopTimer?.();
    stopTimer = undefined;
  };
}

function release(): void {
  if (held) writeError(RELEASE + SHOW);
  stopWatching?.();
  held = stopWatching = undefined;
}

function draw(): void {
  const size = terminalSize();
  if (!size || size.rows < 3) return release();
  const { columns, rows } = size;
  const limit = Math.min(rows - 2, Math.ceil(rows * 2 / 3));
  const share = Math.max(1, Math.floor(limit / panels.size));
  // The last column stays empty, as some terminals wrap on reaching it.
  const lines = [...panels].flatMap((panel) => panel(columns - 1, share)).slice(0, limit);

  let frame = HIDE;
  if (held?.columns !== columns || held.rows !== rows || held.height < lines.length) {
    const height = lines.length;
    frame += `${held ? RELEASE : ""}${INDEX.repeat(height)}\x1b[${height}A`;
    frame += `${SAVE}\x1b[1;${rows - height}r${RESTORE}`;
    held = { columns, rows, height };
    stopWatching ??= beforeLeaving(release);
  }
  frame += SAVE;
  for (let i = 0; i < held.height; i++) {
    frame += `\x1b[${rows - held.height + 1 + i};1H\x1b[0m${lines[i] ?? ""}\x1b[K`;
  }
  // One write, which ends with the cursor visible and back where the program's output goes.
  writeError(frame + RESTORE + SHOW);
}
