/** The only file that knows Comlink. The calling thread loads it with `import()`, and only once. */
import type { Endpoint, Remote } from "comlink";
import { fromNpm } from "../runtime/npm.ts";

const { expose, wrap } = await import("comlink").catch(fromNpm("comlink"));

export { type Endpoint, expose, type Remote, wrap };
