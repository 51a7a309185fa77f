/** Which runtime this is. */

/** The part of the `Deno` namespace that workers need, declared here so that `tsc` accepts it. */
interface DenoApi {
  mainModule: string | undefined;
  noColor: boolean;
  readTextFileSync(path: string): string;
  build: { standalone?: boolean };
  permissions: { querySync(descriptor: object): { state: string; partial?: boolean } };
}

interface BunApi {
  main: string;
  file(url: URL): { text(): Promise<string> };
  pathToFileURL(path: string): URL;
  isMainThread: boolean;
  gc(synchronous: boolean): void;
}

const globals = globalThis as unknown as { Deno?: DenoApi; Bun?: BunApi };

export const deno: DenoApi | undefined = globals.Deno;
export const bun: BunApi | undefined = globals.Bun;

// Importing node:process costs Node milliseconds in every worker, and this is the same object.
export const process: NodeJS.Process = globalThis.process;
