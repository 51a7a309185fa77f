/** Turns a stage's functions and its `capture` into what a worker needs, or says why it cannot. */
import type { StageSpec } from "../plan/plan.ts";
import type { Analysis, Use } from "./analyse.ts";
import { isLostInCopy, separate } from "./captured.ts";
import { COMPILER_HELPERS } from "./compiler_helpers.ts";
import { CALLABLES, NAMESPACES, PROBED } from "./globals.ts";
import { proxyTarget, taskOf } from "./marks.ts";
import { type Obstacle, refusal } from "./refusal.ts";
import type { Shipment, SourceUnit } from "./shipment.ts";

interface Shipped {
  code: Shipment;
  /** Copied once into each worker. */
  data: Record<string, unknown>;
  /** These stay on the calling thread, to be exposed through Comlink. */
  proxies: Record<string, object>;
}

/** A function whose source has yet to be read. */
interface Pending {
  fn: object & { name: string };
  position: number;
  unit: SourceUnit;
  who: string;
  /** The option or the captured name under which it was given. */
  key: string | undefined;
  role: "stage" | "hook" | "helper" | "member";
}

const NATIVE = /\{\s*\[native code\]\s*\}\s*$/;

/** Rejects with an `IsolationError` that lists everything a worker could not see. */
export async function ship(spec: StageSpec): Promise<Shipped> {
  const packer = new Packer(spec);
  // A stage made of tasks and modules never loads the parser.
  if (packer.pending.length > 0) packer.link((await import("./analyse.ts")).analyse);
  if (packer.obstacles.length > 0) throw refusal(spec, packer.obstacles);
  const { code, data, proxies } = packer;
  if (packer.imports) {
    const { importBase } = await import("../runtime/import_base.ts");
    code.base = importBase(spec.site);
  }
  return { code, data, proxies };
}

class Packer {
  readonly code: Shipment;
  readonly data: Record<string, unknown> = {};
  readonly proxies: Record<string, object> = {};
  readonly pending: Pending[] = [];
  readonly obstacles: Obstacle[] = [];
  imports = false;
  private readonly positions = new Map<object, number>();
  /** What each captured name stands for: a binding or a unit. */
  private readonly captured = new Map<string, string | number>();

  constructor(spec: StageSpec) {
    this.code = {
      stage: spec.name,
      base: null,
      units: [],
      grafts: [],
      properties: [],
      fn: 0,
      setup: null,
      teardown: null,
    };
    if (typeof spec.fn === "function") this.add(spec.fn, "its function", undefined, "stage");
    else this.code.units.push({ kind: "module", url: spec.fn.href });
    for (const hook of ["setup", "teardown"] as const) {
      if (spec[hook]) this.code[hook] = this.add(spec[hook], `its ${hook}`, hook, "hook");
    }
    const data: [string, unknown][] = [];
    for (const [name, value] of Object.entries(spec.capture ?? {})) {
      const target = proxyTarget(value);
      this.captured.set(name, name);
      if (target) this.proxies[name] = target;
      else if (typeof value !== "function") data.push([name, value]);
      else this.captured.set(name, this.add(value, `its helper \`${name}\``, name, "helper"));
    }
    this.addData(Object.fromEntries(data));
  }

  /** Gives the position of the function's unit. */
  private add(fn: Pending["fn"], who: string, key: Pending["key"], role: Pending["role"]): number {
    const known = this.positions.get(fn);
    if (known !== undefined) return known;
    const position = this.code.units.length;
    this.positions.set(fn, position);
    const address = taskOf(fn);
    if (address) this.code.units.push({ kind: "task", address });
    else {
      const name = typeof fn.name === "string" ? fn.name : "";
      const unit: SourceUnit = { kind: "source", source: "", method: false, name, scope: [] };
      this.code.units.push(unit);
      this.pending.push({ fn, position, unit, who, key, role });
    }
    return position;
  }

  private addData(bindings: Record<string, unknown>): void {
    const { data, nested } = separate(bindings);
    Object.assign(this.data, data);
    for (const { path, value } of nested) {
      const where = path.join(".");
      const target = proxyTarget(value);
      // The space keeps it apart from every name that source can use.
      const own = `${where} ${this.code.grafts.length}`;
      if (target) this.proxies[own] = target;
      this.code.grafts.push({
        path,
        value: target
          ? own
          : this.add(value as Pending["fn"], `its helper \`${where}\``, path.at(-1), "member"),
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
    let analysis: Analysis;
    try {
      analysis = analyse(text);
    } catch (error) {
      const global = globalPath(fn);
      if (global) {
        unit.source = `globalThis.${global}`;
      } else if (NATIVE.test(text)) {
        this.obstacles.push({
          who,
          names: [],
          problem: "is a bound or native function, which has no source to send",
          hint: "Call it from an arrow function; import() it there, or capture it with proxy().",
        });
      } else {
        const problem = `cannot be read as strict-mode JavaScript (${(error as Error).message})`;
        this.obstacles.push({ who, names: [], problem });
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
    this.imports ||= analysis.imports;
    const own = Object.entries(fn).filter(([key]) => !analysis.statics.has(key));
    if (own.length > 0) {
      const binding = `${pending.key ?? unit.name} (function ${position})`;
      this.addData({ [binding]: Object.fromEntries(own) });
      this.code.properties.push([position, binding]);
    }
    return analysis;
  }

  /** Decides what each free name of one function stands for. */
  private bind(pending: Pending, analysis: Analysis, used: ReadonlySet<string>): void {
    const { unit, who, role, position } = pending;
    // A method inside a captured object is called on the copy of that object.
    const hasThis = role === "member" && analysis.form !== "arrow";
    const names = [...analysis.context].filter((word) => word !== "this" || !hasThis);
    let hint: string | undefined;

    for (const [name, uses] of analysis.free) {
      const original = this.captured.has(name) ? name : originalName(name, analysis, used);
      const captured = this.captured.get(original);
      // { scale: (x) => scale(x, 2) } means another `scale`: calling itself, it would never return.
      const wraps = captured === position && pending.key === original && role === "helper" &&
        (analysis.form === "method" || uses.some((use) => use.as === "call" && use.always));
      if (captured !== undefined && !wraps) {
        unit.scope.push([name, captured]);
        this.checkMethods(who, original, uses);
      } else if (isGlobal(name, uses)) continue;
      else if (!wraps && original === unit.name && recurses(pending, analysis, uses)) {
        unit.scope.push([name, position]);
      } else {
        names.push(name);
        if (wraps) hint = `The helper hides the \`${name}\` that it calls: rename one of them.`;
        else if (original !== name) {
          hint = `A compiler may have made \`${name}\` of \`${original}\`.`;
        }
      }
    }
    if (names.length > 0) this.obstacles.push({ who, names, hint });
  }

  private checkMethods(who: string, name: string, uses: Use[]): void {
    const lost = uses.find(({ key }) => key !== undefined && isLostInCopy(this.data[name], key));
    if (!lost) return;
    this.obstacles.push({
      who,
      names: [name],
      problem: `uses \`${name}.${lost.key}\`, but a copy of \`${name}\` loses its class`,
      hint:
        `Make \`${name}\` in setup, or leave it here with { capture: { ${name}: proxy(${name}) } }.`,
    });
  }
}

function isGlobal(name: string, uses: Use[]): boolean {
  if (NAMESPACES.has(name)) return uses.every((use) => use.as !== "call");
  if (name === "self" && uses.every((use) => use.key === "close")) return true;
  if (PROBED.has(name)) return uses.some((use) => use.as === "typeof");
  return CALLABLES.has(name) || Object.hasOwn(COMPILER_HELPERS, name);
}

/**
 * Whether a free name that equals `fn.name` means the function itself. `const fib = (n) => …` and
 * `{ fib: (n) => … }` have the same name and source, so this goes by how the name is used; in doubt
 * it says no, and `capture` settles the matter.
 */
function recurses({ fn, key, unit }: Pending, { form }: Analysis, uses: Use[]): boolean {
  if (form === "method" || key === unit.name) return false;
  if (form === "class") return true;
  return uses.every((use) => {
    if (use.as === "member") return use.key !== undefined && Object.hasOwn(fn, use.key);
    return use.callback || use.as === "call" && !use.always && !use.forwards;
  });
}

/**
 * esbuild, and so tsx, renames a variable that shadows another: `{ k }` becomes `{ k: k2 }`. The
 * number is taken off only in source as tsx prints it, and only if nothing uses the plain name.
 */
function originalName(name: string, { source }: Analysis, used: ReadonlySet<string>): string {
  const plain = name.replace(/(?<=\D)[2-9]$/, "");
  const compact = /\S=>\S|\)\{\S/.test(source) && !/ => |\) \{/.test(source);
  return compact && !used.has(plain) ? plain : name;
}

/** The path of a built-in that needs no `this`, such as `Math.sqrt`, which a worker has too. */
function globalPath(fn: Pending["fn"]): string | undefined {
  const globals = globalThis as unknown as Record<string, Record<string, unknown>>;
  if (CALLABLES.has(fn.name) && globals[fn.name] as unknown === fn) return fn.name;
  const owner = ["Math", "JSON", "Number", "Object", "String", "Array", "Date"].find((owner) =>
    Object.hasOwn(globals[owner]!, fn.name) && globals[owner]![fn.name] === fn
  );
  return owner && `${owner}.${fn.name}`;
}
