/** Says that a browser is not supported, before something fails there for a reason that says less. */
import { ConfigError } from "../errors.ts";

export function refuseBrowser(): void {
  // A bundler may supply a `process`, but not one with Node's version.
  if ("Deno" in globalThis || globalThis.process?.versions?.node) return;
  throw new ConfigError(
    "Cannot make a batch: millrace runs on Deno, Bun and Node. A browser is not supported.",
  );
}
