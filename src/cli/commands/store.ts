/** `millrace store status|failures|retry|export DB` */
import { openStore, readStore, type StoreRecord, type StoreView } from "../../store/inspect.ts";
import { type Arguments, firstOperand, type Flags } from "../arguments.ts";
import { follow } from "../follow.ts";
import { defined, loadPipeline } from "../load.ts";
import { print, printLines } from "../output.ts";
import { count, EXIT, printable, tell, UsageError } from "../problems.ts";
import { failureLine, Report } from "../report.ts";
import { didYouMean } from "../suggest.ts";
import { toJson } from "../to_json.ts";

const ACTIONS = ["status", "failures", "retry", "export"];

export async function store({ operands, flags }: Arguments<"store">): Promise<number> {
  const [action = "", ...rest] = operands;
  if (!ACTIONS.includes(action)) {
    const found = action ? `Unknown store command "${action}".` : "A store command is missing.";
    const usage = ` Usage: millrace store ${ACTIONS.join("|")} DB`;
    throw new UsageError(found + (didYouMean(action, ACTIONS) || usage));
  }
  const path = action === "retry"
    ? firstOperand("store retry DB [FILE]", rest, 2)
    : firstOperand(`store ${action} DB`, rest, 1);
  const file = rest[1];
  for (const flag of Object.keys(flags)) {
    if (flag === "json" ? action === "status" : file !== undefined) continue;
    const home = flag === "json" ? "status DB" : "retry DB FILE";
    throw new UsageError(`--${flag} is an option of "millrace store ${home}" only`);
  }

  // Opened for a retry with FILE too, whose run would make a new store of a mistyped path.
  const view = await (action === "retry" ? openStore : readStore)(path);
  try {
    if (action === "status") await print(flags.json ? toJson(view.status()) : statusText(view));
    else if (action === "failures") await printLines(lines(view.records("failed")));
    else if (action === "export") await printLines(lines(view.records()));
    else if (!file) tell(`${count(view.retry(), "dead letter")} will run at the next run.`);
  } finally {
    view.close();
  }
  return file ? await retryNow(path, file, flags) : EXIT.ok;
}

function statusText(view: StoreView): string {
  const { name, stages, version, done, failed, waiting } = view.status();
  return Object.entries({ name, stages: stages.join(", "), version, done, failed, waiting })
    .map(([label, value]) => label.padEnd(9) + printable(String(value))).join("\n");
}

function* lines(records: Iterable<StoreRecord>): Generator<string> {
  for (const record of records) {
    if (record.state === "failed") {
      const { error, input, time, ...fields } = record;
      yield failureLine({ ...fields, time: new Date(time) }, error, input);
      continue;
    }
    try {
      yield toJson(record);
    } catch (error) {
      // A store can hold a cycle, and one such item must not hide the rest.
      const unwritable = (error as Error).message;
      yield toJson({ ...record, input: undefined, results: undefined, unwritable });
    }
  }
}

async function retryNow(store: string, file: string, flags: Flags<"store">): Promise<number> {
  const pipeline = await loadPipeline(file, flags);
  const options = defined({ inline: flags.inline, progress: flags.progress });
  return await follow(
    pipeline,
    { ...options, store, deadLetters: { max: Infinity } },
    await Report.open({}),
    async (run) => tell(`Retrying ${count(await run.deadLetters.retry(), "dead letter")}.`),
  );
}
