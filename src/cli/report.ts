/** Writes a run's results: values to the output, failures to stderr and to `--failures`. */
import type { Failure, Result } from "../../mod.ts";
import { fieldOf, messageOf, show, toError } from "../errors.ts";
import type { Origin } from "./origins.ts";
import { Output } from "./output.ts";
import { at, codeOf, printable, tell } from "./problems.ts";
import { InputError } from "./source.ts";
import { toJson } from "./to_json.ts";

/** The failures that stderr shows when a file gets them all. */
const SHOWN_WITH_FILE = 10;
const LONGEST_MESSAGE = 1000;

export class Report {
  succeeded = 0;
  failed = 0;
  originOf: (index: number) => Origin | undefined = () => undefined;
  readonly #values: Output;
  readonly #failures: Output | undefined;
  readonly #failuresPath: string | undefined;

  private constructor(values: Output, failures?: Output, failuresPath?: string) {
    this.#values = values;
    this.#failures = failures;
    this.#failuresPath = failuresPath;
  }

  static async open(paths: { output?: string; failures?: string }): Promise<Report> {
    const values = new Output(paths.output);
    try {
      return new Report(
        values,
        paths.failures ? new Output(paths.failures) : undefined,
        paths.failures,
      );
    } catch (error) {
      await values.close(false);
      throw error;
    }
  }

  get outputs(): Output[] {
    return this.#failures ? [this.#values, this.#failures] : [this.#values];
  }

  /** Gives a promise when the reader of an output has to catch up first. */
  add(result: Result<unknown>): Promise<void> | undefined {
    if (!result.ok) return this.#fail(result);
    let text: string;
    try {
      text = toJson(result.value);
    } catch (thrown) {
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
    return this.#values.line(text);
  }

  #fail({ index, stage, attempts, error, input }: Failure): Promise<void> | undefined {
    const malformed = error instanceof InputError;
    const origin = malformed ? error.origin : this.originOf(index);
    if (++this.failed <= SHOWN_WITH_FILE || !this.#failures) {
      const tries = attempts > 1 ? ` after ${attempts} attempts` : "";
      const what = malformed
        ? `malformed record: ${error.message}`
        : `failed in stage ${show(stage)}${tries}: ${fieldOf(error, "name")}: ${messageOf(error)}`;
      const where = origin ? at(origin.file, origin.line) : `item ${index}`;
      tell(printable(`${where}: ${what}`.slice(0, LONGEST_MESSAGE)));
    }
    return this.#failures?.line(failureLine({ index, ...origin, stage, attempts }, error, input));
  }

  /** The closing count. */
  summary(): string {
    const file = this.failed > 0 && this.#failuresPath && this.#failuresPath !== "-";
    return `${this.succeeded} succeeded, ${this.failed} failed` +
      (file ? `; see ${this.#failuresPath}` : "");
  }

  async close(complete: boolean): Promise<void> {
    // Once the output holds this run's values, the failures must not be an earlier run's.
    const begun = complete || this.succeeded > 0;
    await Promise.all(this.outputs.map((output) => output.close(begun)));
  }
}

/** A failure as JSON. An input that has no JSON form is `null`, so that the failure is not lost. */
export function failureLine(fields: object, error: Error, input: unknown): string {
  const [name, message] = [fieldOf(error, "name"), messageOf(error)];
  const rest = { ...fields, error: { name, message, code: codeOf(error) } };
  try {
    return toJson({ ...rest, input: input ?? null });
  } catch {
    return toJson({ ...rest, input: null });
  }
}
