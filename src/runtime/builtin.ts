/** Loads a built-in module when it is first needed, without making the caller asynchronous. */
import { host } from "./host.ts";

interface Builtins {
  "node:async_hooks": typeof import("node:async_hooks");
  "node:child_process": typeof import("node:child_process");
  "node:fs": typeof import("node:fs");
  "node:buffer": typeof import("node:buffer");
  "node:module": typeof import("node:module");
  "node:net": typeof import("node:net");
  "node:sea": { isSea(): boolean };
  "node:stream": typeof import("node:stream");
  "node:tty": typeof import("node:tty");
  "node:url": typeof import("node:url");
  "node:vm": typeof import("node:vm");
  "node:worker_threads": typeof import("node:worker_threads");
  "node:zlib": typeof import("node:zlib");
}

export function builtin<Name extends keyof Builtins>(name: Name): Builtins[Name] {
  return host().getBuiltinModule(name) as Builtins[Name];
}
