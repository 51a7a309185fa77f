/** What a fast path is given. */
import type { Admission } from "../input/admission.ts";
import type { NodeHost } from "../nodes/node.ts";

export interface FastPathHost {
  readonly host: NodeHost;
  readonly admission: Admission;
  /** A test wants the path taken however slow the items are. */
  readonly forced: boolean;
  /** The run has a `maxFailures`. */
  readonly cutsOff: boolean;
  /** The sources are feeds, whose promises a program may be waiting for. */
  readonly live: boolean;
  readonly onUse: () => void;
}
