/** Lays out statistics as lines of text: the live table, the plain line and the summary. */
import type { StageStats, Stats } from "../types/stats.ts";
import { printable } from "./describe.ts";
import type { Pace } from "./pace.ts";
import { count, cut, duration, rate, width, wrap } from "./text.ts";

interface Page {
  columns: number;
  colour: boolean;
}

interface Column {
  title: string;
  /** The column with the highest rank is the first to go from a narrow terminal. */
  rank: number;
  cell(stage: StageStats, position: number): string;
}

const STYLES = { bold: 1, dim: 2, red: 31, yellow: 33 };

function paint(page: Page, style: keyof typeof STYLES, text: string): string {
  return page.colour ? `\x1b[${STYLES[style]}m${text}\x1b[0m` : text;
}

function place({ isolation, workers }: StageStats): string {
  if (workers === 0) return printable(isolation);
  const plural = isolation === "process" ? "es" : "s";
  return `${workers} ${isolation}${workers === 1 ? "" : plural}`;
}

const WORKERS: Column = { title: "workers", rank: 4, cell: place };
const FAILED: Column = { title: "failed", rank: 2, cell: (stage) => count(stage.failed) };
const USE: Column = { title: "use", rank: 3, cell: (s) => `${Math.round(s.utilisation * 100)}%` };
const LIMITED: Column = { title: "limited", rank: 2.5, cell: (stage) => count(stage.limited) };
const OUT: Column = { title: "out", rank: 6, cell: (stage) => count(stage.emitted) };

/** A heading and a line for each of `shown`, the bottleneck marked with ">". */
function table(stats: Stats, all: Column[], page: Page, shown = stats.stages): string[] {
  if (shown.length === 0) return [];
  const names = ["stage", ...shown.map((stage) => printable(stage.name))];
  const longest = Math.min(40, Math.max(...names.map(width)));
  let columns = all.map(({ title, rank, cell }) => {
    const cells = [title, ...shown.map((stage) => cell(stage, stats.stages.indexOf(stage)))];
    return { rank, cells, size: Math.max(...cells.map(width)) };
  });
  const room = () => columns.reduce((left, { size }) => left - size - 2, page.columns - 2);
  while (columns.length > 0 && room() < Math.min(longest, 12)) {
    const last = Math.max(...columns.map(({ rank }) => rank));
    columns = columns.filter(({ rank }) => rank !== last);
  }
  const size = Math.max(0, Math.min(longest, room()));
  return names.map((full, row) => {
    const stage = shown[row - 1];
    const marked = stage?.name === stats.bottleneck;
    const name = cut(full, size);
    const cells = columns.map(({ cells, size }) => cells[row]!.padStart(size + 2)).join("");
    const line = cut(
      `${marked ? ">" : " "} ${name}${" ".repeat(size - width(name))}${cells}`,
      page.columns,
    );
    if (!stage) return paint(page, "dim", line);
    return marked ? paint(page, "yellow", line) : line;
  });
}

/** Where the whole would take more than `rows` lines, the reason gives way to the remedy. */
function verdict({ bottleneck, advice }: Stats, page: Page, rows = Infinity): string[] {
  if (bottleneck === null) return [];
  const whole = wrap(
    printable(`Bottleneck: ${bottleneck}. ${advice ?? ""}`.trimEnd()),
    page.columns,
  );
  if (whole.length <= rows || advice === null) return whole;
  // It follows the first colon that is not part of a stage's name.
  const remedy = advice.replace(/^(?:"(?:[^"\\]|\\.)*"|[^":])*: /, "");
  return wrap(printable(`${cut(bottleneck, 20)}: ${remedy}`), page.columns);
}

/** `stats.failed` counts a failure only at its turn among the results, and the stages at once. */
function failures({ errors }: Stats): number {
  return errors.reduce((sum, { count }) => sum + count, 0);
}

function position({ completed, total }: Stats): string {
  if (total === null) return `${count(completed)} done`;
  return `${count(completed)}/${count(total)} (${
    total ? Math.floor(completed / total * 100) : 100
  }%)`;
}

function headline(stats: Stats, pace: Pace, columns: number): string {
  const parts = [
    position(stats),
    stats.paused
      ? "paused"
      : pace.eta === null
      ? duration(stats.elapsed)
      : `ETA ${duration(pace.eta)}`,
    ...failures(stats) > 0 ? [`${count(failures(stats))} failed`] : [],
    rate(pace.results),
  ];
  const least = stats.total === null ? 0 : 8;
  while (parts.length > 2 && width(parts.join("  ")) > columns - least) parts.pop();
  let line = parts.join("  ");
  const name = cut(printable(stats.name), 20);
  const named = width(name) + 2 + least + width(line) <= columns;
  const size = Math.min(30, columns - width(line) - (named ? width(name) + 2 : 0) - 2);
  if (stats.total !== null && size >= 4) {
    const full = Math.floor(Math.min(1, stats.total ? stats.completed / stats.total : 1) * size);
    line = `${"█".repeat(full)}${"░".repeat(size - full)}  ${line}`;
  }
  return cut(named ? `${name}  ${line}` : line, columns);
}

/** The live table, in at most `rows` lines. */
export function liveLines(stats: Stats, pace: Pace, page: Page, rows: number): string[] {
  const columns: Column[] = [
    { title: "rate", rank: 0, cell: (_, position) => rate(pace.stages[position] ?? 0) },
    { title: "queue", rank: 1, cell: (stage) => count(stage.queued) },
    { title: "busy", rank: 5, cell: (stage) => `${stage.busy}/${stage.slots}` },
    ...stats.stages.some(({ limited, limitedTime }) => limited + limitedTime > 0) ? [LIMITED] : [],
    WORKERS,
    USE,
    OUT,
    FAILED,
  ];
  const advice = verdict(stats, page, Math.max(3, rows - 2 - stats.stages.length));
  // The stages make room for the advice, as long as the bottleneck's own line stays.
  const fits = rows - advice.length >= Math.min(4, 2 + stats.stages.length);
  const room = fits ? rows - advice.length : rows;
  let shown = stats.stages;
  const hidden: string[] = [];
  if (shown.length > room - 2) {
    const urgency = (stage: StageStats) => stage.name === stats.bottleneck ? 2 : +!!stage.failed;
    const kept = [...shown].sort((a, b) => urgency(b) - urgency(a)).slice(0, Math.max(0, room - 3));
    hidden.push(cut(`  and ${shown.length - kept.length} more`, page.columns));
    shown = shown.filter((stage) => kept.includes(stage));
  }
  return [
    paint(page, "bold", headline(stats, pace, page.columns)),
    ...table(stats, columns, page, shown),
    ...hidden,
    ...fits ? advice : [],
  ].slice(0, rows);
}

/** One line, for where stderr is not a terminal. */
export function plainLine(stats: Stats, pace: Pace): string {
  return printable(
    [
      `${stats.name}: ${position(stats)}`,
      ...stats.paused ? ["paused"] : [],
      `${count(failures(stats))} failed`,
      ...stats.stages.filter(({ limited }) => limited > 0).map(({ name, limited }) =>
        `${count(limited)} waiting for a limit in ${name}`
      ),
      rate(pace.results),
      `${duration(stats.elapsed)} elapsed`,
      ...pace.eta === null ? [] : [`ETA ${duration(pace.eta)}`],
      ...stats.bottleneck === null ? [] : [`bottleneck ${stats.bottleneck}`],
    ].join(", "),
  );
}

/** The totals, the stages, the bottleneck and the error report. */
export function summaryLines(stats: Stats, page: Page): string[] {
  const live = stats.state === "running" || stats.state === "closing";
  const totals = [
    `${stats.name}: ${stats.state} ${live ? "for" : "after"} ${duration(stats.elapsed)}`,
    ...stats.state === "done" ? [] : [position(stats)],
    `${count(stats.succeeded)} succeeded`,
    `${count(stats.failed)} failed`,
    ...failures(stats) > stats.failed ? [`${count(failures(stats))} failures in the stages`] : [],
    ...stats.dropped > 0 ? [`${count(stats.dropped)} dropped`] : [],
    rate(stats.throughput),
  ];
  const ifAny = (title: string, rank: number, field: "retries" | "restarts" | "cacheHits") =>
    stats.stages.some((stage) => stage[field] > 0)
      ? [{ title, rank, cell: (stage: StageStats) => count(stage[field]) }]
      : [];
  const columns: Column[] = [
    WORKERS,
    { title: "in", rank: 7, cell: (stage) => count(stage.received) },
    { ...OUT, rank: 0 },
    FAILED,
    ...live ? [{ title: "queue", rank: 1, cell: (stage: StageStats) => count(stage.queued) }] : [],
    ...ifAny("retries", 8, "retries"),
    ...ifAny("restarts", 9, "restarts"),
    ...ifAny("cached", 10, "cacheHits"),
    { title: "p50", rank: 5, cell: (stage) => duration(stage.running.p50) },
    { title: "p99", rank: 11, cell: (stage) => duration(stage.running.p99) },
    USE,
  ];
  const report = stats.errors.slice(0, 10).flatMap(({ stage, kind, count: n, sample }) => [
    paint(page, "red", cut(printable(`${count(n)} failed in ${stage} (${kind})`), page.columns)),
    ...wrap(
      cut(printable(`item ${sample.index}: ${sample.name}: ${sample.message}`), 240),
      page.columns - 2,
    ).map((line) => cut(`  ${line}`, page.columns)),
  ]);
  const more = stats.errors.length - 10;
  return [
    ...wrap(printable(totals.join(", ")), page.columns).map((line) => paint(page, "bold", line)),
    ...table(stats, columns, page),
    ...verdict(stats, page),
    ...report,
    ...more > 0 ? wrap(`and ${more} more groups in stats.errors`, page.columns) : [],
  ];
}
