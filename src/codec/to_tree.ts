/** Turns a value into a tree (see format.ts). Every rule about what may cross is decided here. */
import { fieldOf } from "../errors.ts";
import { tagOf } from "../util/realm.ts";
import { ERRORS, Form, MAX_DEPTH, stringToTree, VIEWS } from "./format.ts";
import { isDense } from "./plain.ts";
import { refusal, refusePlatformObject, type Step, Uncloneable } from "./refusal.ts";
import { transfersOf } from "./transfer.ts";

/** `"when posted"` leaves the detaching to postMessage, which is faster but throws if a buffer cannot move. */
export type Moving = boolean | "when posted";

export interface TreeOptions {
  /**
   * The tree goes through postMessage, so SharedArrayBuffers stay shared. Bytes go as ArrayBuffers,
   * because Deno's worker_threads visits every element of a typed array in a message.
   */
  readonly thread: boolean;
  /** The tree gets its own copy of the bytes that are not moved. */
  readonly copy: boolean;
  /** Buffers marked by `transfer` are taken from their owner, or only listed in `owned`. */
  readonly move: Moving;
  readonly limit: number;
  /** A store knows an input by these bytes, so they must be the same in every release. */
  readonly permanent?: boolean;
  /** Hears of each object of a user's class, which arrives as a plain object, unless an error holds it. */
  readonly onInstance?: ((instance: object) => void) | undefined;
}

interface Tree {
  readonly tree: unknown;
  readonly size: number;
  /** Buffers that only the tree refers to, and that are worth a place in a transfer list. */
  readonly owned: ArrayBuffer[];
}

/** What a number, or the frame of a string or an object, counts towards the limit. */
const SLOT = 9;
/** Below this, copying once more costs less than an entry in a transfer list. */
const WORTH_MOVING = 16_384;
/** Moved bytes cost a message nothing, but they take memory while they wait. A full one has 32 MB. */
const MOVED_WEIGHT = 1 / 32;
/** Bun puts these on every error. They repeat the stack. */
const POSITION = new Set(["line", "column", "originalLine", "originalColumn", "sourceURL"]);

/** Throws a `CloneError`, in which case no buffer has been moved. */
export function toTree(value: unknown, options: TreeOptions): Tree {
  let walk = new Walk(options, undefined);
  let tree = walk.start(value);
  // Only a whole walk shows which buffers are reached twice and must arrive as one.
  if (walk.repeated) tree = (walk = new Walk(options, walk)).start(value);
  for (const [form, buffer] of walk.moves) {
    const taken = options.move === true ? take(buffer) : buffer;
    form.push(options.thread ? taken : new Uint8Array(taken));
    walk.owned.push(taken);
    if (options.thread) walk.size -= Math.floor(taken.byteLength * (1 - MOVED_WEIGHT));
  }
  return { tree, size: walk.size, owned: walk.owned };
}

/** Detaches now, so that a buffer that cannot move, such as Wasm memory, fails no whole message. */
function take(buffer: ArrayBuffer): ArrayBuffer {
  try {
    return (buffer as { transferToFixedLength?(): ArrayBuffer }).transferToFixedLength?.() ??
      structuredClone(buffer, { transfer: [buffer] });
  } catch {
    return buffer.slice(0);
  }
}

function bytesOf(buffer: ArrayBufferLike): Uint8Array {
  try {
    return new Uint8Array(buffer);
  } catch {
    throw new Uncloneable("a buffer that was transferred away", "Leave out transfer() to copy it.");
  }
}

class Walk {
  size = 0;
  readonly owned: ArrayBuffer[] = [];
  /** Forms that still lack their bytes, and the buffer that each will take. */
  readonly moves: [unknown[], ArrayBuffer][] = [];
  repeated: Set<ArrayBufferLike> | undefined;
  private reached: Set<ArrayBufferLike> | undefined;
  private marked: Set<ArrayBufferLike> | undefined;
  private readonly whole: Set<ArrayBufferLike> | undefined;
  private readonly options: TreeOptions;
  private readonly ids = new Map<object, number>();
  private readonly steps: Step[] = [];
  /** The errors that the walk is inside. */
  private errors = 0;

  constructor(options: TreeOptions, earlier: Walk | undefined) {
    this.options = options;
    this.whole = earlier?.repeated;
    this.marked = earlier?.marked;
  }

  start(value: unknown): unknown {
    try {
      return this.value(value);
    } catch (thrown) {
      throw refusal(thrown, this.steps);
    }
  }

  private weigh(bytes: number): void {
    if ((this.size += bytes) <= this.options.limit) return;
    const what = `larger than the limit of ${this.options.limit / 2 ** 20} MiB`;
    throw new Uncloneable(what, "Split it, or send the name of a file.", true);
  }

  private value(value: unknown): unknown {
    this.weigh(typeof value === "string" ? SLOT + value.length : SLOT);
    switch (typeof value) {
      case "string":
        return this.options.thread ? value : stringToTree(value);
      case "number":
        return Object.is(value, -0) ? [undefined, Form.NEGATIVE_ZERO] : value;
      case "bigint": {
        if (BigInt.asIntN(64, value) === value) return value;
        const digits = value.toString(16);
        this.weigh(digits.length);
        return [undefined, Form.BIGINT, digits];
      }
      case "function":
        throw new Uncloneable(
          "a function",
          "Send data, and give functions to the stage in capture.",
        );
      case "symbol":
        throw new Uncloneable("a symbol", "Send a string.");
      case "object":
        return value === null ? null : this.object(value);
      default:
        return value;
    }
  }

  private at(step: Step, value: unknown): unknown {
    this.steps.push(step);
    const tree = this.value(value);
    this.steps.pop();
    return tree;
  }

  /** The step comes before the read, so that a getter that throws is named. */
  private property(owner: object, key: string | number): unknown {
    this.steps.push(key);
    const tree = this.value((owner as Record<string, unknown>)[key]);
    this.steps.pop();
    return tree;
  }

  private object(value: object): unknown {
    const id = this.ids.get(value);
    if (id !== undefined) return [undefined, Form.REFERENCE, id];
    if (this.steps.length >= MAX_DEPTH) {
      throw new Uncloneable(`nested more than ${MAX_DEPTH} levels deep`, "Flatten it.", true);
    }
    this.ids.set(value, this.ids.size);
    const marks = transfersOf(value);
    if (marks) { for (const buffer of marks) (this.marked ??= new Set()).add(buffer); }

    if (Array.isArray(value)) return this.array(value);
    if (ArrayBuffer.isView(value)) return this.view(value);
    if (Object.getPrototypeOf(value) !== Object.prototype) {
      const form = this.builtIn(value);
      if (form) return form;
      if (this.errors === 0) this.options.onInstance?.(value);
    }
    const fields = new Map<unknown, unknown>();
    for (const key of Object.keys(value)) fields.set(this.value(key), this.property(value, key));
    return fields;
  }

  private array(array: unknown[]): unknown[] {
    if (!isDense(array)) {
      const form: unknown[] = [undefined, Form.SPARSE, array.length];
      for (const key of Object.keys(array)) form.push(this.value(key), this.property(array, key));
      return form;
    }
    const tree = [];
    for (let i = 0, length = array.length; i < length; i++) tree.push(this.property(array, i));
    if (tree.length > 0 && tree[0] === undefined) tree.unshift(undefined, Form.ARRAY);
    return tree;
  }

  /** Tags find objects of other realms, and instanceof finds subclasses with a tag of their own. */
  private builtIn(value: object): unknown[] | undefined {
    const tag = tagOf(value);
    if (value instanceof Error || tag === "Error") return this.error(value as Error);
    if (value instanceof Date || tag === "Date") {
      const time = Date.prototype.getTime.call(value);
      return [undefined, Form.DATE, Number.isNaN(time) ? null : time];
    }
    if (value instanceof Map || tag === "Map") {
      const form: unknown[] = [undefined, Form.MAP];
      let at = 0;
      for (const [key, entry] of Map.prototype.entries.call(value)) {
        form.push(this.at({ list: "keys", at: at++ }, key), this.at({ get: key }, entry));
      }
      return form;
    }
    if (value instanceof Set || tag === "Set") {
      const form: unknown[] = [undefined, Form.SET];
      for (const member of Set.prototype.values.call(value)) {
        form.push(this.at({ list: "values", at: form.length - 2 }, member));
      }
      return form;
    }
    switch (tag) {
      case "RegExp": {
        const { source, flags } = value as RegExp;
        return [undefined, Form.REGEXP, this.value(source), flags];
      }
      case "Number":
      case "String":
      case "Boolean":
      case "BigInt": {
        const primitive = Reflect.apply(globalThis[tag].prototype.valueOf, value, []);
        return [undefined, Form.BOXED, this.value(primitive)];
      }
      case "ArrayBuffer":
        this.reach(value as ArrayBuffer);
        return this.fill([undefined, Form.ARRAY_BUFFER], bytesOf(value as ArrayBuffer));
      case "SharedArrayBuffer":
        if (this.options.thread) return [undefined, Form.SHARED_BUFFER, value];
        return this.fill([undefined, Form.SHARED_BUFFER], bytesOf(value as SharedArrayBuffer));
    }
    refusePlatformObject(value, tag);
  }

  private reach(buffer: ArrayBufferLike): void {
    if ((this.reached ??= new Set()).has(buffer)) (this.repeated ??= new Set()).add(buffer);
    else this.reached.add(buffer);
  }

  private view(view: ArrayBufferView): unknown {
    const { buffer } = view;
    const all = bytesOf(buffer);
    const { byteOffset, byteLength } = view;
    const kind = globalThis.Buffer?.isBuffer(view) ? "Buffer" : tagOf(view);
    if (!VIEWS.has(kind)) throw new Uncloneable(`an instance of ${kind}`, "Send a typed array.");
    const partial = byteLength < all.length;
    // The rest of a Buffer's memory is the pool: other people's data, which must stay where it is.
    const pooled = partial && kind === "Buffer";
    const marked = this.marked?.has(buffer) === true;
    if (
      (!(buffer instanceof ArrayBuffer) && tagOf(buffer) === "SharedArrayBuffer") ||
      (!pooled && (this.whole?.has(buffer) || (partial && marked)))
    ) {
      return [undefined, Form.WINDOW, kind, this.value(buffer), byteOffset, byteLength];
    }
    if (!pooled) this.reach(buffer);
    const bytes = partial ? all.subarray(byteOffset, byteOffset + byteLength) : all;
    const form = this.fill([undefined, Form.VIEW, kind], bytes);
    return kind === "Uint8Array" && ArrayBuffer.isView(form[3]) ? form[3] : form;
  }

  /** Ends a form with its bytes, unless they will be moved once the walk has succeeded. */
  private fill(form: unknown[], bytes: Uint8Array): unknown[] {
    this.weigh(bytes.length);
    const buffer = bytes.buffer as ArrayBuffer;
    if (this.options.move && this.marked?.has(buffer) && bytes.length === buffer.byteLength) {
      this.moves.push([form, buffer]);
    } else if (this.options.copy) {
      const copy = bytes.slice();
      if (copy.length >= WORTH_MOVING) this.owned.push(copy.buffer);
      form.push(this.options.thread ? copy.buffer : copy);
    } else form.push(bytes);
    return form;
  }

  private error(error: Error): unknown[] {
    const name = textOf(error, "name") ?? "Error";
    const kind = error instanceof Error
      ? Object.keys(ERRORS).find((kind) => error instanceof ERRORS[kind]!)
      : Object.hasOwn(ERRORS, name) && name in globalThis
      ? name
      : "Error";
    const form: unknown[] = [undefined, Form.ERROR, kind, this.value(name)];
    form.push(this.value(textOf(error, "message") ?? ""), this.value(textOf(error, "stack")));
    // Some of Bun's errors inherit their code.
    const code = !this.options.permanent && !Object.hasOwn(error, "code") && fieldOf(error, "code");
    if (typeof code === "string") form.push("code", true, this.value(code));
    this.errors++;
    for (const key of Object.getOwnPropertyNames(error)) {
      const property = Object.getOwnPropertyDescriptor(error, key)!;
      if (!("value" in property)) continue;
      const told = key === "name" || key === "message" || key === "stack" || POSITION.has(key);
      if (told && !property.enumerable) continue;
      const { size, ids: { size: ids }, steps: { length: depth } } = this;
      const [moves, owned] = [this.moves.length, this.owned.length];
      try {
        form.push(this.value(key), property.enumerable, this.at(key, property.value));
      } catch {
        // An error matters more than any one of its properties: forget this one, and go on.
        this.size = size;
        this.steps.length = depth;
        this.moves.length = moves;
        this.owned.length = owned;
        if (this.ids.size === ids) continue;
        for (const [object, id] of this.ids) if (id >= ids) this.ids.delete(object);
      }
    }
    this.errors--;
    return form;
  }
}

function textOf(error: Error, key: "name" | "message" | "stack"): string | null {
  try {
    return error[key] === undefined ? null : String(error[key]);
  } catch {
    return null;
  }
}
