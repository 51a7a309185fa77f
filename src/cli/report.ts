/** Writes a run's results: values to the output, failures to stderr and to `--failures`. */
import type { Failure, Result } from "../../mod.ts";
import { fieldOf, messageOf, show, toError } from "../errors.ts";
import type { Flags } from "./arguments.ts";
import { type Encoder, encoderFor } from "./encoders.ts";
import type { Origin } from "./origins.ts";
import { Output } from "./output.ts";
import { at, codeOf, printable, tell } from "./problems.ts";
import type { InputColumns } from "./input/records.ts";
import { InputError } from "./source.ts";
import type { Ending } from "./targets.ts";
import { toJson } from "./to_json.ts";

/** The failures that stderr shows when a file gets them all. */
const SHOWN_WITH_FILE = 10;
const LONGEST_MESSAGE = 1000;

export class Report {
  succeeded = 0;
  failed = 0;
  /** The malformed records, and the values that could not be written. */
  failedOutsideStages = 0;
  originOf: (index: number) => Origin | undefined = () => undefined;
  recordsOf: (failure: Failure) => unknown[] | undefined = () => undefined;
  inputColumns: InputColumns = () => undefined;
  readonly #encode: Encoder;
  readonly #values: Output;
  readonly #failures: Output | undefined;
  readonly #failuresPath: string | undefined;

  private constructor(encode: Encoder, { output, failures }: Flags<"run">, piped: boolean) {
    this.#encode = encode;
    this.#values = new Output(output, piped);
    this.#failuresPath = failures;
    try {
      this.#failures = failures ? new Output(failures, piped) : undefined;
    } catch (error) {
      this.closeNow();
      throw error;
    }
  }

  /** `piped` says that the input comes through a pipe. */
  static async open(flags: Flags<"run">, piped = false): Promise<Report> {
    const format = flags["output-format"] ?? "jsonl";
    const encode = await encoderFor(
      format,
      flags["raw-cells"] ?? false,
      () => report.inputColumns(),
    );
    const report: Report = new Report(encode, flags, piped);
    return report;
  }

  get outputs(): Output[] {
    return this.#failures ? [this.#values, this.#failures] : [this.#values];
  }

  /** Gives a promise when the reader of an output has to catch up first. */
  add(result: Result<unknown>): Promise<void> | undefined {
    if (!result.ok) return this.#fail(result);
    let text: string | undefined;
    try {
      text = this.#encode(result.value);
    } catch (thrown) {
      this.failedOutsideStages++;
      const { index, value: input } = result;
      return this.#fail({
        ok: false,
        index,
        stage: "output",
        input,
        error: toError(thrown),
        attempts: 1,
      });
    }
    this.succeeded++;
    return text === undefined ? undefined : this.#values.line(text);
  }

  #fail(failure: Failure): Promise<void> | undefined {
    const { index, stage, attempts, error, input } = failure;
    const malformed = error instanceof InputError;
    if (malformed) this.failedOutsideStages++;
    const origin = malformed ? error.origin : this.originOf(index);
    if (++this.failed <= SHOWN_WITH_FILE || !this.#failures) {
      const tries = attempts > 1 ? ` after ${attempts} attempts` : "";
      const what = malformed
        ? `malformed record: ${error.message}`
        : `failed in stage ${show(stage)}${tries}: ${fieldOf(error, "name")}: ${messageOf(error)}`;
      const where = origin ? at(origin.file, origin.line) : `item ${index}`;
      tell(printable(`${where}: ${what}`.slice(0, LONGEST_MESSAGE)));
    }
    const fields = { index, ...origin, stage, attempts, columns: this.inputColumns() };
    const records = malformed ? undefined : this.recordsOf(failure);
    return this.#failures?.line(failureLine(fields, error, input, records));
  }

  /** The closing count. */
  summary(): string {
    const file = this.failed > 0 && this.#failuresPath && this.#failuresPath !== "-";
    return `${this.succeeded} succeeded, ${this.failed} failed` +
      (file ? `; see ${this.#failuresPath}` : "");
  }

  /** `complete` says that nothing cut the run short. */
  async close(complete: boolean): Promise<void> {
    await Promise.all(this.outputs.map((output) => output.close(this.#ending(output, complete))));
  }

  /** For when the process is about to end. */
  closeNow(): void {
    for (const output of this.outputs) output.closeNow(this.#ending(output, false));
  }

  #ending(output: Output, complete: boolean): Ending {
    // Once the output holds this run's values, the failures must not be an earlier run's.
    if (this.succeeded > 0) return { complete, replace: true };
    // A run in which every item fails has nothing to put in the place of the old values.
    return { complete, replace: complete && (this.failed === 0 || output !== this.#values) };
  }
}

/** A failure as JSON. What has no JSON form is left out, so that the failure is not lost. */
export function failureLine(
  fields: object,
  error: Error,
  input: unknown,
  records?: unknown[],
): string {
  const [name, message] = [fieldOf(error, "name"), messageOf(error)];
  const rest = { ...fields, error: { name, message, code: codeOf(error) } };
  try {
    return toJson({ ...rest, input: input ?? null, records });
  } catch {
    return toJson({ ...rest, input: null, records: records?.filter(hasJson) });
  }
}

function hasJson(value: unknown): boolean {
  try {
    return toJson(value) !== "";
  } catch {
    return false;
  }
}
