/** The ways in which a program can end its process. */
import { deno, process } from "./which.ts";

type Exit = (code?: unknown) => void;

const owners = [process, ...deno ? [deno] : []] as unknown as { exit: Exit }[];
const originals = owners.map(({ exit }) => exit);

/** Has `instead` called in place of `process.exit` and `Deno.exit`. */
export function interceptExit(instead: Exit): void {
  for (const owner of owners) owner.exit = instead;
  // Node copies the named exports of a built-in module, and `import { exit }` reads the copy.
  if (!deno) return process.getBuiltinModule("node:module").syncBuiltinESMExports?.();
  // Deno's copy cannot be replaced, but what a listener throws ends that call. `_exiting` would
  // keep `nextTick` switched off.
  process.on("exit", (code) => {
    if (process.exit !== instead) return;
    Object.assign(process, { _exiting: false });
    instead(code);
  });
}

/** Ends the process, whether or not its exit is intercepted. */
export function exit(status?: number): never {
  owners.forEach((owner, i) => owner.exit = originals[i]!);
  return process.exit(status);
}
