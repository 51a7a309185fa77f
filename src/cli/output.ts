/** Where lines go: stdout or a file, in few writes, at the pace of whoever reads them. */
import { Buffer } from "node:buffer";
import { cannot, codeOf } from "./problems.ts";
import { type Ending, file, stdout, type Target } from "./targets.ts";

const FULL = 64 * 1024;

export class Output {
  /** Set once a write has failed. Later lines are dropped. */
  error: Error | undefined;
  /** The failure was only that the reader went away, as `head` does. */
  readerLeft = false;
  onError: (() => void) | undefined;

  readonly #name: string;
  readonly #target: Target;
  #held = "";
  #timer: ReturnType<typeof setTimeout> | undefined;
  /** The write that has not ended. */
  #writing: Promise<void> | undefined;
  #closed = false;
  #buffer: Buffer | undefined;

  /** Without a path, or with `-`, it is stdout. `piped` says that the input comes through a pipe. */
  constructor(path?: string, piped = false) {
    const toStdout = path === undefined || path === "-";
    this.#name = toStdout ? "stdout" : path;
    this.#target = toStdout ? stdout() : file(path, piped);
  }

  /** Adds a line. Gives a promise, which never rejects, when the caller should wait for it. */
  line(text: string): Promise<void> | undefined {
    this.#held += `${text}\n`;
    if (this.#held.length >= FULL) return this.#flush();
    this.#timer ??= setTimeout(this.#flushLater, 0);
  }

  readonly #flushLater = (): void => void this.#flush();

  async close(ending: Ending): Promise<void> {
    await this.#flush();
    this.closeNow(ending);
  }

  /** For when the process is about to end, and no promise will settle. */
  closeNow(ending: Ending): void {
    if (this.#closed) return;
    this.#closed = true;
    // A write that has not ended may still read it.
    this.#buffer = undefined;
    try {
      this.#write();
      this.#target.close(this.error ? { complete: false, replace: false } : ending);
    } catch (error) {
      this.#fail(error);
    }
  }

  #flush(): Promise<void> | undefined {
    clearTimeout(this.#timer);
    this.#timer = undefined;
    if (this.#writing) return this.#writing.then(() => this.#flush());
    this.#write();
    return this.#writing;
  }

  #write(): void {
    const text = this.#held;
    this.#held = "";
    if (text === "" || this.error) return;
    try {
      const writing = this.#target.write(this.#encode(text)) ?? undefined;
      this.#writing = writing?.catch((error) => this.#fail(error))
        .then(() => this.#writing = undefined);
    } catch (error) {
      this.#fail(error);
    }
  }

  /** `Buffer.from` measures the text first, which takes as long as making it did (bench: cli). */
  #encode(text: string): Uint8Array {
    if (text.length > 2 * FULL) return Buffer.from(text);
    // One code unit takes at most three bytes.
    const buffer = this.#buffer ??= Buffer.allocUnsafe(3 * 2 * FULL);
    return buffer.subarray(0, buffer.write(text));
  }

  #fail(error: unknown): void {
    if (this.error) return;
    this.readerLeft = codeOf(error) === "EPIPE" || codeOf(error) === "ECONNRESET" ||
      (error as Error).name === "BrokenPipe";
    this.error = cannot(`write to ${this.#name}`, error);
    this.onError?.();
  }
}

/** Prints a whole text on stdout. */
export async function print(text: string): Promise<void> {
  await printLines([text.replace(/\n$/, "")]);
}

/** Prints lines on stdout until they end or their reader leaves. */
export async function printLines(lines: Iterable<string> | AsyncIterable<string>): Promise<void> {
  const output = new Output();
  try {
    for await (const line of lines) {
      await output.line(line);
      if (output.error) break;
    }
  } finally {
    await output.close({ complete: true, replace: true });
  }
  if (output.error && !output.readerLeft) throw output.error;
}
