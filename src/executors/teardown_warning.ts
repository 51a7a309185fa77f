import { messageOf, show, toError } from "../errors.ts";
import { warn } from "../runtime/host.ts";

/** A run has one error. A `teardown` that fails besides may have lost data, so it must not go unheard. */
export function warnOfFailedTeardown(stage: string, thrown: unknown): void {
  const error = toError(thrown);
  warn(`The teardown of stage ${show(stage)} failed too: ${messageOf(error)}`, error.stack);
}
