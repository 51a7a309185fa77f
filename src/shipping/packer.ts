/** Lays out a stage's functions and its `capture` as units and data, and notes what cannot travel. */
import type { StageSpec } from "../plan/plan.ts";
import type { Analysis, Use } from "./analyse.ts";
import { isLostInCopy, separate } from "./captured.ts";
import { COMPILER_HELPERS } from "./compiler_helpers.ts";
import { globalPath, isGlobal, originalName, recurses } from "./free_names.ts";
import { addressOf, proxyTarget } from "./marks.ts";
import type { Meaning, Obstacle, Origin, Sent, Suspect } from "./origin.ts";
import type { ImportUnit, Shipment, SourceUnit } from "./shipment.ts";

/** A function whose source has yet to be read. */
interface Pending {
  fn: object & { name: string };
  position: number;
  unit: SourceUnit;
  who: string;
  /** The option or the captured name under which it was given. */
  key: string | undefined;
  role: "stage" | "hook" | "helper" | "member";
  /** The stage's function, the hook or the captured value that it is, or that holds it. */
  root: Suspect;
}

const NATIVE = /\{\s*\[native code\]\s*\}\s*$/;

export class Packer {
  readonly code: Shipment;
  readonly data: Record<string, unknown> = {};
  readonly proxies: Record<string, object> = {};
  readonly pending: Pending[] = [];
  readonly obstacles: Obstacle[] = [];
  readonly sent: Sent[] = [];
  private readonly origins: ReadonlyMap<unknown, Origin>;
  /** For each name in `capture` or in `data`, the value that the stage was given. */
  readonly roots = new Map<string, Suspect>();
  private readonly imports = new Map<string, number>();
  private readonly positions = new Map<object, number>();
  /** What each captured name stands for: a binding or a unit. */
  private readonly captured = new Map<string, string | number>();

  /** `origins` has what the calling file says about the values that could not travel without it. */
  constructor(spec: StageSpec, origins: ReadonlyMap<unknown, Origin>) {
    this.origins = origins;
    this.code = {
      stage: spec.name,
      base: "",
      line: 0,
      runner: null,
      units: [],
      grafts: [],
      properties: [],
      fn: 0,
      setup: null,
      teardown: null,
    };
    const { fn } = spec;
    if (typeof fn !== "function") this.code.units.push({ kind: "module", url: fn.href });
    else this.add(fn, "its function", undefined, "stage", { value: fn, role: "fn" });
    for (const hook of ["setup", "teardown"] as const) {
      const value = spec[hook];
      if (value) {
        this.code[hook] = this.add(value, `its ${hook}`, hook, "hook", { value, role: hook });
      }
    }
    const data: [string, unknown][] = [];
    for (const [name, value] of Object.entries(spec.capture ?? {})) {
      const target = proxyTarget(value);
      const root = { value: value as Pending["fn"], role: `capture.${name}` };
      this.captured.set(name, name);
      this.roots.set(name, root);
      if (target) this.proxies[name] = target;
      else if (typeof value !== "function" && origins.get(value)?.is !== "imported") {
        data.push([name, value]);
      } else {this.captured.set(
          name,
          this.add(root.value, `its helper \`${name}\``, name, "helper", root),
        );}
    }
    this.addData(Object.fromEntries(data), undefined);
  }

  /** Gives the position of the function's unit. */
  private add(
    fn: Pending["fn"],
    who: string,
    key: Pending["key"],
    role: Pending["role"],
    root: Suspect,
  ): number {
    const known = this.positions.get(fn);
    if (known !== undefined) return known;
    const position = this.code.units.length;
    this.positions.set(fn, position);
    const origin = this.origins.get(fn);
    const task = origin?.is === "imported" ? undefined : addressOf(fn);
    if (origin?.is === "imported") this.code.units.push(origin.unit);
    else if (task) this.code.units.push({ kind: "task", ...task });
    else {
      const name = typeof fn.name === "string" ? fn.name : "";
      const unit: SourceUnit = { kind: "source", source: "", method: false, name, scope: [] };
      this.code.units.push(unit);
      this.pending.push({ fn, position, unit, who, key, role, root });
    }
    return position;
  }

  private addImport(unit: ImportUnit): number {
    const key = JSON.stringify(unit);
    if (!this.imports.has(key)) this.imports.set(key, this.code.units.push(unit) - 1);
    return this.imports.get(key)!;
  }

  private addData(bindings: Record<string, unknown>, owner: Suspect | undefined): void {
    const { data, nested } = separate(bindings);
    Object.assign(this.data, data);
    for (const { path, value } of nested) {
      const where = path.join(".");
      const target = proxyTarget(value);
      const root = owner ?? this.roots.get(path[0]!)!;
      // The space keeps it apart from every name that source can use.
      const own = `${where} ${this.code.grafts.length}`;
      if (target) this.proxies[own] = target;
      this.code.grafts.push({
        path,
        value: target ? own : this.add(
          value as Pending["fn"],
          `its helper \`${where}\``,
          path.at(-1),
          "member",
          root,
        ),
      });
    }
  }

  link(analyse: (source: string) => Analysis): void {
    const analysed: [Pending, Analysis][] = [];
    // Reading a function can add others, which it holds as properties.
    for (const pending of this.pending) {
      const analysis = this.read(pending, analyse);
      if (analysis) analysed.push([pending, analysis]);
    }
    const used = new Set(analysed.flatMap(([, { free }]) => [...free.keys()]));
    for (const [pending, analysis] of analysed) this.bind(pending, analysis, used);
  }

  private read(pending: Pending, analyse: (source: string) => Analysis): Analysis | undefined {
    const { fn, unit, who, position } = pending;
    const text = Function.prototype.toString.call(fn);
    const origin = this.origins.get(fn);
    let analysis: Analysis;
    try {
      analysis = origin?.is === "written" ? origin.analysis : analyse(text);
    } catch (error) {
      const global = globalPath(fn);
      const suspects = suspectsOf(pending, undefined);
      if (global) {
        unit.source = `globalThis.${global}`;
      } else if (NATIVE.test(text)) {
        this.obstacles.push({
          who,
          names: [],
          suspects,
          problem: "is a bound or native function, which has no source to send",
          hint: "Call it from an arrow function; import() it there, or capture it with proxy().",
        });
      } else {
        const problem = `cannot be read as strict-mode JavaScript (${(error as Error).message})`;
        this.obstacles.push({ who, names: [], suspects, problem });
      }
      return undefined;
    }
    // Some built-ins are written in JavaScript, with the runtime's internals around them.
    const global = analysis.free.size + analysis.context.size > 0 && globalPath(fn);
    if (global) {
      unit.source = `globalThis.${global}`;
      return undefined;
    }
    unit.source = analysis.source;
    unit.method = analysis.form === "method";
    const own = Object.entries(fn).filter(([key]) => !analysis.statics.has(key));
    if (own.length > 0) {
      const binding = `${pending.key ?? unit.name} (function ${position})`;
      this.addData({ [binding]: Object.fromEntries(own) }, pending.root);
      this.roots.set(binding, pending.root);
      this.code.properties.push([position, binding]);
    }
    return analysis;
  }

  /** Decides what each free name of one function stands for. */
  private bind(pending: Pending, analysis: Analysis, used: ReadonlySet<string>): void {
    const { fn, unit, who, key, role, position } = pending;
    const origin = this.origins.get(fn);
    // A method inside a captured object is called on the copy of that object.
    const hasThis = role === "member" && analysis.form !== "arrow";
    const names = [...analysis.context].filter((word) => word !== "this" || !hasThis);
    const globals: string[] = [];
    const others: string[] = [];
    let hint = names.includes("this") && role === "helper" && analysis.form === "function"
      ? "If it is called with `new`, write it as a class."
      : undefined;

    for (const [name, uses] of analysis.free) {
      const meaning = origin?.is === "written" ? origin.names.get(name) : undefined;
      const original = keysFor(name, meaning).find((key) => this.captured.has(key)) ??
        originalName(name, analysis, used);
      const captured = this.captured.get(original);
      // { scale: (x) => scale(x, 2) } means another `scale`: calling itself, it would never return.
      const wraps = captured === position && key === original && role === "helper" &&
        (analysis.form === "method" || uses.some((use) => use.as === "call" && use.always));
      const hidden = origin?.is === "unknown"
        ? origin.hidden.includes(name)
        : meaning?.is === "circular" || meaning?.is === "local" && meaning.hides;
      if (meaning?.is === "imported" && (captured === undefined || captured === position)) {
        unit.scope.push([name, this.addImport(meaning.unit)]);
      } else if (captured !== undefined && !wraps) {
        unit.scope.push([name, captured]);
        if (captured !== position) others.push(name);
        this.checkMethods(who, original, uses);
      } else if (meaning?.is === "helper") (unit.helpers ??= []).push([name, meaning.name]);
      else if (Object.hasOwn(COMPILER_HELPERS, name)) continue;
      else if (!hidden && isGlobal(name, uses)) globals.push(name);
      else if (
        meaning?.is === "itself" ||
        !wraps && original === unit.name && recurses(fn, key, analysis, uses)
      ) unit.scope.push([name, position]);
      else {
        names.push(name);
        if (wraps) hint = `The helper hides the \`${name}\` that it calls: rename one of them.`;
        else if (original !== name) {
          hint = `A compiler may have renamed \`${original}\` to \`${name}\`.`;
        }
      }
    }
    const suspects = suspectsOf(pending, analysis);
    if (names.length > 0) this.obstacles.push({ who, names, suspects, hint });
    else this.sent.push({ suspects, fn, who, key, unit, analysis, globals, captured: others });
  }

  private checkMethods(who: string, name: string, uses: Use[]): void {
    const lost = uses.find(({ key }) => key !== undefined && isLostInCopy(this.data[name], key));
    if (!lost) return;
    this.obstacles.push({
      who,
      names: [name],
      suspects: [this.roots.get(name)!],
      problem: `uses \`${name}.${lost.key}\`, but a copy of \`${name}\` loses its class`,
      hint: `Make \`${name}\` in setup, or keep it on this thread with ` +
        `{ capture: { ${name}: proxy(${name}) } }.`,
    });
  }
}

/** The keys under which `capture` may have what a free name stands for, the likeliest first. */
function keysFor(name: string, meaning: Meaning | undefined): string[] {
  if (meaning?.is === "captured") return [meaning.key, name];
  return meaning?.is === "local" ? [name, meaning.name] : [name];
}

/** The value that holds a function, if any does, and then the function. */
function suspectsOf({ fn, root }: Pending, analysis: Analysis | undefined): Suspect[] {
  if (root.value !== fn) return [root, { value: fn, analysis }];
  return [Object.assign(root, { analysis })];
}
