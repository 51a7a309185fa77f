/** `millrace run FILE [INPUT...]` */
import { existsSync } from "node:fs";
import { extname } from "node:path";
import { isatty } from "node:tty";
import type { Run, Stats } from "../../../mod.ts";
import { type Arguments, firstOperand, type Flags, tableFlag } from "../arguments.ts";
import { follow } from "../follow.ts";
import { inputStats, STDIN } from "../input/bytes.ts";
import { defined, isStored, loadExpression, loadPipeline } from "../load.ts";
import { lettersFor, originalsOf, RecordCopies } from "../originals.ts";
import { checkPaths } from "../paths.ts";
import { tell, UsageError } from "../problems.ts";
import { Report } from "../report.ts";
import { Source } from "../source.ts";

export async function run({ operands, flags }: Arguments<"run">): Promise<number> {
  const file = flags.eval === undefined
    ? firstOperand("run FILE [INPUT...]", operands, Infinity)
    : undefined;
  const named = file === undefined ? operands : operands.slice(1);
  const inputs = named.length > 0 ? named : [STDIN];
  checkFlags(flags);
  checkPaths(file, inputs, flags);
  const pipeline =
    await (file === undefined ? loadExpression(flags.eval!, flags) : loadPipeline(file, flags));

  const { inline, store, failures } = flags;
  const stored = isStored(pipeline, store);
  const options = defined({
    inline,
    store,
    // The display is started below, where it can be told the size of the input.
    progress: flags.progress ? false : undefined,
    ordered: flags.unordered ? false : undefined,
    maxFailures: flags["max-failures"],
    // With dead letters, the failures of a retry do not come back among the items of this input.
    deadLetters: failures ? lettersFor(stored) : store ? { max: 1 } : undefined,
  });
  const display = flags.progress ? await import("../../observe/progress.ts") : undefined;
  // Items that wait in the store take indexes too, so an index would no longer tell the line.
  const mixed = store !== undefined && await hasWaitingItems(store);
  const report = await Report.open(flags, inputs.some(isPipe));
  return await follow(pipeline, options, report, async (run) => {
    const source = new Source(run, inputs, flags);
    report.inputColumns = () => source.columns;
    if (!mixed) report.originOf = (index) => source.originOf(index);
    if (failures) {
      // A store has copies of its own, and a worker is given one.
      const mayChange = !stored && run.stats().stages.some(({ workers }) => workers === 0);
      const copies = mayChange ? new RecordCopies() : undefined;
      source.onRecord = copies && ((record) => copies.add(record));
      report.recordsOf = originalsOf(run, stored, copies);
    }
    const watched = { on: run.on.bind(run), stats: () => withTotal(run.stats(), source.estimate) };
    display?.showProgress(watched);
    if (flags.dashboard !== undefined) {
      const { dashboard } = await import("../../observe/dashboard/mod.ts");
      tell(`The dashboard is at ${(await dashboard(run, { port: flags.dashboard })).url}`);
    }
    advise(run, inputs, flags);
    await source.feed();
  });
}

function checkFlags(flags: Flags<"run">): void {
  const forTables = tableFlag(flags);
  if (forTables && flags.format && !isTable(flags.format)) {
    throw new UsageError(`--${forTables} is for csv and tsv, but --format is ${flags.format}`);
  }
  if (flags.quotes && flags["no-quotes"]) {
    throw new UsageError("--quotes and --no-quotes contradict each other. Give one of them");
  }
  if (flags["raw-cells"] && !isTable(flags["output-format"])) {
    throw new UsageError("--raw-cells is for tables. Add --output-format csv or tsv");
  }
}

function isTable(format: string | undefined): boolean {
  return format === "csv" || format === "tsv";
}

/** What comes through a pipe may be read from any file, an output too. */
function isPipe(path: string): boolean {
  const stats = inputStats(path);
  return !stats?.isFile() && !stats?.isCharacterDevice();
}

function withTotal(stats: Stats, estimate: number | undefined): Stats {
  if (stats.total !== null || estimate === undefined) return stats;
  return { ...stats, total: Math.max(estimate, stats.received) };
}

async function hasWaitingItems(store: string): Promise<boolean> {
  if (!existsSync(store)) return false;
  const { openStore } = await import("../../store/inspect.ts");
  // The run reports a file that it cannot use, and makes a store of an empty one.
  const view = await openStore(store).catch(() => undefined);
  try {
    return view !== undefined && view.status().waiting > 0;
  } finally {
    view?.close();
  }
}

/** Tells of what is allowed, but probably not meant. */
function advise(run: Run<unknown, unknown>, inputs: string[], flags: Flags<"run">): void {
  const idle = (["workers", "isolation"] as const).find((flag) => flags[flag] !== undefined);
  if (idle && !flags.inline && run.stats().stages.every(({ workers }) => workers === 0)) {
    tell(`--${idle} changes nothing: no stage of this batch has the workers option.`);
  }
  const extension = extname(flags.output ?? "").slice(1).toLowerCase();
  if (isTable(extension) && !flags["output-format"]) {
    tell(`${flags.output} gets JSON Lines. For a table, add --output-format ${extension}.`);
  }
  if (inputs.includes(STDIN) && isatty(0)) {
    tell("Reading from the terminal. Ctrl-D ends the input.");
  }
}
