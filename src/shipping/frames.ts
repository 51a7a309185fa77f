/** In a worker: names shipped source in stack traces, and finds its frames in the user's file. */
import type { Caller } from "../runtime/import_base.ts";
import { readText } from "../runtime/source_text.ts";
import type { Shipment, SourceUnit } from "./shipment.ts";
import { align, type Place } from "./word_alignment.ts";

interface Shipped {
  base: string;
  line: number;
  source: string;
  /** The columns before the source, on its first line. */
  indent: number;
  /** Made for the first error. It is null if the file does not seem to have the function. */
  place?: ((at: Place) => Place) | null;
}

// On `globalThis`, since a function that starts a run of its own may have another copy of this library.
const KEY = Symbol.for("millrace.sources");
const shipped = (): Map<string, Shipped> =>
  (globalThis as { [KEY]?: Map<string, Shipped> })[KEY] ??= new Map();

/** The name of a unit's source in stack traces. */
export function labelFor(
  { stage, base, line }: Shipment,
  unit: SourceUnit,
  indent: number,
): string {
  const path = [stage, ...unit.name && unit.name !== stage ? [unit.name] : []]
    .map((part) => part.replace(/[^\p{L}\p{N}_$.-]/gu, "_")).join("/");
  for (let count = 1;; count++) {
    const label = `millrace:stage/${path}${count > 1 ? `~${count}` : ""}`;
    const known = shipped().get(label);
    if (known && (known.source !== unit.source || known.base !== base || known.line !== line)) {
      continue;
    }
    shipped().set(label, { base, line, source: unit.source, indent });
    return label;
  }
}

/** The file that a label's source came from, and where it has this line and column, if that is known. */
export function placeInFile(
  label: string,
  line: number | undefined,
  column: number | undefined,
): Omit<Caller, "others"> | undefined {
  const unit = shipped().get(label);
  if (!unit) return undefined;
  if (unit.place === undefined) {
    unit.place = align(unit.source, readText(unit.base) ?? "", unit.line);
  }
  const place = line && column
    ? unit.place?.([line, column - (line === 1 ? unit.indent : 0)])
    : undefined;
  return { url: unit.base, line: place?.[0], column: place?.[1], shipped: unit.source };
}

function placed(stack: string): string {
  const frame =
    /^(\s*at (?:async )?)(?:(.*) \()?(millrace:stage\/[^\s:,]+)(?:, <anonymous>)?:(\d+):(\d+)\)?$/gm;
  return stack.replace(frame, (whole, at, name, label, line, column) => {
    const place = placeInFile(label, Number(line), Number(column));
    if (!place?.line) return whole;
    const named = name && !/^(eval|<anonymous>)$/.test(name) ? `${name} ` : "";
    return `${at}${named}[${label}] (${place.url}:${place.line}:${place.column})`;
  });
}

/** Rewrites the stack of what a stage threw, and of its causes, to name the user's file and line. */
export function placeFrames<T>(thrown: T): T {
  try {
    const errors = new Set<unknown>([thrown]);
    for (const error of errors) {
      if (!(error instanceof Error)) continue;
      if (error.stack?.includes("millrace:stage/")) error.stack = placed(error.stack);
      errors.add(error.cause);
    }
  } catch { /* A frozen error keeps its stack. */ }
  return thrown;
}
