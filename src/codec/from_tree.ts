/** Turns a tree (see format.ts) back into the value that it stands for. */
import { CloneError, show } from "../errors.ts";
import { isMap } from "../util/realm.ts";
import { ERRORS, Form, VIEWS } from "./format.ts";

/** The value takes over the tree's byte arrays, each of which must fill a buffer of its own. */
export function fromTree(tree: unknown): unknown {
  return typeof tree === "object" && tree !== null ? node(tree, []) : tree;
}

/** `objects` holds every object begun so far, in the order by which references count. */
function node(tree: unknown, objects: unknown[]): unknown {
  if (typeof tree !== "object" || tree === null) return tree;
  if (Array.isArray(tree)) {
    return tree.length > 1 && tree[0] === undefined ? form(tree, objects) : list(tree, 0, objects);
  }
  if (!isMap(tree)) return begin(tree, objects);
  const object = begin<Record<string, unknown>>({}, objects);
  for (const [keyTree, entry] of tree) {
    const key = node(keyTree, objects) as string;
    // Assigning "__proto__" would call its setter.
    if (key in Object.prototype) define(object, key, node(entry, objects), true);
    else object[key] = node(entry, objects);
  }
  return object;
}

function begin<T>(object: T, objects: unknown[]): T {
  objects.push(object);
  return object;
}

function define(object: object, key: string, value: unknown, enumerable: boolean): void {
  Object.defineProperty(object, key, { value, enumerable, writable: true, configurable: true });
}

function list(tree: unknown[], from: number, objects: unknown[]): unknown[] {
  const array = begin<unknown[]>([], objects);
  for (let i = from; i < tree.length; i++) array.push(node(tree[i], objects));
  return array;
}

function form(tree: unknown[], objects: unknown[]): unknown {
  const first = tree[2];
  switch (tree[1]) {
    case Form.REFERENCE:
      return objects[first as number] ?? unknown(`object number ${show(first)}`);
    case Form.ARRAY:
      return list(tree, 2, objects);
    case Form.SPARSE: {
      const array = begin(new Array(first as number), objects);
      for (let i = 3; i < tree.length; i += 2) {
        define(array, fromTree(tree[i]) as string, node(tree[i + 1], objects), true);
      }
      return array;
    }
    case Form.NEGATIVE_ZERO:
      return -0;
    case Form.BIGINT: {
      const digits = first as string;
      return digits[0] === "-" ? -BigInt(`0x${digits.slice(1)}`) : BigInt(`0x${digits}`);
    }
    case Form.STRING:
      return JSON.parse(first as string);
    case Form.DATE:
      return begin(new Date(first as number | null ?? NaN), objects);
    case Form.REGEXP:
      return begin(new RegExp(fromTree(first) as string, tree[3] as string), objects);
    case Form.MAP: {
      const map = begin(new Map(), objects);
      for (let i = 2; i < tree.length; i += 2) {
        map.set(node(tree[i], objects), node(tree[i + 1], objects));
      }
      return map;
    }
    case Form.SET: {
      const set = begin(new Set(), objects);
      for (let i = 2; i < tree.length; i++) set.add(node(tree[i], objects));
      return set;
    }
    case Form.BOXED:
      return begin(Object(fromTree(first)), objects);
    case Form.ARRAY_BUFFER:
      return begin(bufferOf(first), objects);
    case Form.SHARED_BUFFER: {
      if (!ArrayBuffer.isView(first)) return begin(first, objects);
      const shared = new SharedArrayBuffer(first.byteLength);
      new Uint8Array(shared).set(first as Uint8Array);
      return begin(shared, objects);
    }
    case Form.VIEW: {
      const buffer = bufferOf(tree[3]);
      return begin(view(first as string, buffer, 0, buffer.byteLength), objects);
    }
    case Form.WINDOW: {
      const id = objects.push(undefined) - 1;
      const buffer = node(tree[3], objects) as ArrayBufferLike;
      return objects[id] = view(first as string, buffer, tree[4] as number, tree[5] as number);
    }
    case Form.ERROR:
      return error(tree, objects);
    default:
      return unknown(`form number ${show(tree[1])}`);
  }
}

/** Bytes are an ArrayBuffer between threads, and a Uint8Array out of MessagePack. */
export function bufferOf(bytes: unknown): ArrayBufferLike {
  return ArrayBuffer.isView(bytes) ? bytes.buffer : bytes as ArrayBuffer;
}

interface ViewClass {
  new (buffer: ArrayBufferLike, offset: number, length: number): ArrayBufferView;
  readonly BYTES_PER_ELEMENT?: number;
}

function view(kind: string, buffer: ArrayBufferLike, offset: number, bytes: number): unknown {
  if (!VIEWS.has(kind) || !(kind in globalThis)) unknown(`the class ${show(kind)}`);
  if (kind === "Buffer") return globalThis.Buffer.from(buffer, offset, bytes);
  const View = (globalThis as unknown as Record<string, ViewClass>)[kind]!;
  return new View(buffer, offset, bytes / (View.BYTES_PER_ELEMENT ?? 1));
}

function error(tree: unknown[], objects: unknown[]): Error {
  const kind = tree[2] as string;
  const [name, message, stack] = tree.slice(3, 6).map(fromTree) as [string, string, string | null];
  const made: Error = kind === "DOMException"
    ? new DOMException(message, name)
    // No subclass's constructor runs, so the error has only the properties that were sent.
    : Reflect.construct(Error, [message], Object.hasOwn(ERRORS, kind) ? ERRORS[kind]! : Error);
  begin(made, objects);
  define(made, "stack", stack ?? undefined, false);
  for (let i = 6; i < tree.length; i += 3) {
    define(made, fromTree(tree[i]) as string, node(tree[i + 2], objects), tree[i + 1] as boolean);
  }
  if (made.name !== name) define(made, "name", name, false);
  if (kind === "AggregateError" && !("errors" in made)) define(made, "errors", [], false);
  return made;
}

function unknown(what: string): never {
  throw new CloneError(`Cannot rebuild a value: it refers to ${what}, which is not known here`);
}
