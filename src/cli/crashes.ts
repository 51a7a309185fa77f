/** FILE's code can end the process: by an error that nothing catches, or by `process.exit`. */
import process from "node:process";
import { exit, interceptExit } from "../runtime/exit.ts";
import { EXIT, explain, tell, withoutPasswords } from "./problems.ts";

/** Thrown from `process.exit`, so that the code after the call does not run. */
class ExitError extends Error {
  override name = "ExitError";
}

/** `status` is set for a call of `process.exit`. It gives false if the run has ended well already. */
type Listener = (message: string, status?: number) => boolean;

/** What ends the run that is under way. */
let endRun: Listener | undefined;

/** To be called before FILE is imported, which may keep `process.exit` in a variable. */
export function catchCrashes(): void {
  const kinds = { uncaughtException: "exception", unhandledRejection: "rejection" };
  for (const [event, kind] of Object.entries(kinds)) {
    process.on(event, (error: unknown) => {
      // With a listener of FILE's own, the runtime would go on too.
      const handled = [event, "uncaughtException"].some((name) => process.listenerCount(name) > 1);
      if (handled || error instanceof ExitError) return;
      const message = withoutPasswords(`Nothing handled this ${kind}: ${explain(error)}`);
      if (endRun) return void endRun(message);
      tell(message);
      exit(EXIT.usage);
    });
  }
  interceptExit((code) => {
    if (!endRun) return exit(code as number | undefined);
    const call = `process.exit(${code ?? 0})`;
    const message = `The batch called ${call} before the run had finished.`;
    if (endRun(message, Number(code ?? 0))) throw new ExitError(`${call} was called`);
  });
}

/** `listener` takes the place of the end of the process. */
export function onCrash(listener: Listener): void {
  endRun = listener;
}
