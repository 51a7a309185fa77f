/** What can be told about how this program was packaged. */
import { builtin } from "./builtin.ts";
import { bun, deno } from "./which.ts";

/** The runtime's executable is this very program, so a subprocess would run it all again. */
export function isCompiled(): boolean {
  if (deno) return deno.build.standalone === true;
  if (bun) return /^(\/\$bunfs|[A-Z]:[\\/]~BUN)[\\/]/.test(bun.main);
  return builtin("node:sea").isSea();
}
