/** Finds the user's file that added a stage. What the stage imports resolves from there. */
import { builtin } from "./builtin.ts";
import { denoMainModule } from "./main_module.ts";
import { testRunner } from "./test_runner.ts";
import { bun, deno, process } from "./which.ts";

export interface Caller {
  url: string;
  /** The call's place in the file as it is on disk, counted from 1, where that is known. */
  line?: number | undefined;
  column?: number | undefined;
  /** Node gave a path for it, so it is CommonJS or a test runner has compiled it. */
  compiled?: boolean;
  /** It is a bundle whose source map hides the place of the call. */
  bundled?: boolean;
  /** The function that made the call, if that was shipped to this worker without its file. */
  shipped?: string;
  /** The files further down the stack. */
  others: string[];
}

interface Frame {
  /** A path or a URL. */
  file: string;
  name?: string;
  line?: number | undefined;
  column?: number | undefined;
}

const callers = new WeakMap<Error, Caller | undefined>();

/** `site` is an error made while the user's code called `.stage()` or `.filter()`. */
export function callerOf(site: Error | undefined): Caller | undefined {
  if (site && !callers.has(site)) callers.set(site, findCaller(framesOf(site)));
  return site && callers.get(site);
}

/** What stands in for the caller's file when the stack has none. */
export function programBase(): string {
  const { pathToFileURL } = builtin("node:url");
  try {
    return denoMainModule() ??
      pathToFileURL(builtin("node:fs").realpathSync(process.argv[1]!)).href;
  } catch {
    // A one-liner has no file.
    return pathToFileURL(`${process.cwd()}/[eval]`).href;
  }
}

function urlOf(file: string): string | undefined {
  if (/^(file|https?|millrace):/.test(file)) return file;
  return /^([/\\]|[a-z]:[/\\])/i.test(file)
    ? (bun ?? builtin("node:url")).pathToFileURL(file).href
    : undefined;
}

function findCaller(all: Frame[]): Caller | undefined {
  const frames = all.map((frame) => ({ ...frame, url: urlOf(frame.file) })).filter(({ url }) =>
    url
  );
  const library = /^.*\/src\/(?=(api|plan|runtime|chunks)\/[^/]+$)/.exec(frames[0]?.url ?? "")?.[0];
  // In a bundle, the library and its caller are one file, and only the method's name parts them.
  const at = library
    ? frames.findIndex(({ url }) => !url!.startsWith(library))
    : frames.findIndex(({ name }) => /\b(stage|filter|get)$/.test(name ?? "")) + 1;
  const frame = frames[at];
  if (!frame) return undefined;
  return {
    url: frame.url!,
    line: frame.line,
    column: frame.column,
    compiled: !deno && !bun && frame.file !== frame.url || testRunner() === "Vitest",
    others: frames.slice(at + 1).map(({ url }) => url!),
  };
}

/**
 * The text of a stack follows source maps to files that did not run, so files come from the engine's
 * own frames. Lines come from the text where it names the same file, which a loader has then compiled.
 */
function framesOf(site: Error): Frame[] {
  const format = Error.prepareStackTrace;
  let raw: Frame[] | undefined;
  const collect = (error: Error, calls: NodeJS.CallSite[]) => {
    raw = calls.map((call) => {
      const named = call.getFileName() ?? "";
      const file = call.getScriptNameOrSourceURL?.() || named;
      // Deno has followed the source map already. Shipped source has no file and no map.
      const exact = urlOf(named) === urlOf(file) || file.startsWith("millrace:");
      return {
        file,
        name: call.getFunctionName() ?? "",
        line: exact ? call.getLineNumber() ?? undefined : undefined,
        column: exact ? call.getColumnNumber() ?? undefined : undefined,
      };
    });
    return typeof format === "function" ? format(error, calls) : "";
  };
  let lines: string[];
  // Under --frozen-intrinsics this does nothing, and the text is all there is.
  Reflect.set(Error, "prepareStackTrace", collect);
  try {
    lines = String(site.stack).split("\n").filter((line) => /^\s*at /.test(line));
  } finally {
    Reflect.set(Error, "prepareStackTrace", format);
  }
  const shown = lines.map(parseFrame);
  return raw?.map((frame, at) => {
    const { file = "", line, column } = shown[at] ?? {};
    return urlOf(file) === urlOf(frame.file) ? { ...frame, line, column } : frame;
  }) ?? shown;
}

/** Reads a line of a stack trace. A path may hold parentheses, as `Program Files (x86)` does. */
export function parseFrame(text: string): Frame {
  const [, name = "", file = "", line, column] =
    /^\s*at (?:async )?(?:(.*?) \()??((?:file:|https?:|millrace:|[a-z]:[\\/]|[\\/]).*?):(\d+)(?::(\d+))?\)?$/i
      .exec(text) ?? [];
  return { file, name, line: Number(line) || undefined, column: Number(column) || undefined };
}
