/** What a module of the user's can write, so that advice is true for it. */
import { readText } from "./source_text.ts";
import { bun, deno, process } from "./which.ts";

export function isCommonJs(url: string): boolean {
  if (/\.[cm][jt]s$/.test(url)) return /\.c[jt]s$/.test(url);
  const text = readText(url) ?? "";
  return /\brequire\(/.test(text) && !/^\s*(import|export)\b\s*[\w{*"']|import\.meta/m.test(text);
}

/** The condition that holds in a module only when it is the program, if this runtime has one. */
export function mainGuard(url: string | undefined): string | undefined {
  if (url && isCommonJs(url)) return "require.main === module";
  const [major = 0, minor = 0] = process.versions.node.split(".").map(Number);
  const has = deno || bun || major > 24 || major === 24 && minor >= 2 ||
    major === 22 && minor >= 18;
  return has ? "import.meta.main" : undefined;
}
