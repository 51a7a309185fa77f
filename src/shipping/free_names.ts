/** What a function's source alone says about a name that it does not declare. */
import type { Analysis, Use } from "./analyse.ts";
import { CALLABLES, NAMESPACES, PROBED, WEB_CRYPTO } from "./globals.ts";

export function isGlobal(name: string, uses: Use[]): boolean {
  // `node:crypto` is often imported under the global's name, and has other members.
  if (name === "crypto" && uses.some(({ key }) => key && !WEB_CRYPTO.has(key))) return false;
  if (NAMESPACES.has(name)) return uses.every((use) => use.as !== "call");
  if (name === "self" && uses.every((use) => use.key === "close")) return true;
  if (PROBED.has(name)) return uses.some((use) => use.as === "typeof");
  return CALLABLES.has(name);
}

/**
 * Whether a free name that equals `fn.name` means the function itself. `const fib = (n) => …` and
 * `{ fib: (n) => … }` have the same name and source, so this goes by how the name is used; in doubt
 * it says no, and `capture` settles the matter.
 */
export function recurses(
  fn: { name: string },
  key: string | undefined,
  { form }: Analysis,
  uses: Use[],
): boolean {
  if (form === "method" || key === fn.name) return false;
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
export function originalName(
  name: string,
  { source }: Analysis,
  used: ReadonlySet<string>,
): string {
  const plain = name.replace(/(?<=\D)[2-9]$/, "");
  const compact = /\S=>\S|\)\{\S/.test(source) && !/ => |\) \{/.test(source);
  return compact && !used.has(plain) ? plain : name;
}

/** The path of a built-in that needs no `this`, such as `Math.sqrt`, which a worker has too. */
export function globalPath(fn: { name: string }): string | undefined {
  const globals = globalThis as unknown as Record<string, Record<string, unknown>>;
  if (CALLABLES.has(fn.name) && globals[fn.name] as unknown === fn) return fn.name;
  const owner = ["Math", "JSON", "Number", "Object", "String", "Array", "Date"].find((owner) =>
    Object.hasOwn(globals[owner]!, fn.name) && globals[owner]![fn.name] === fn
  );
  return owner && `${owner}.${fn.name}`;
}
