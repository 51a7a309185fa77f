/** The module that every worker runs, thread or subprocess. */
import { parentPort } from "../runtime/inside.ts";
import { sharedStatus } from "../protocol/status_buffer.ts";
import { serve } from "./serve.ts";

const port = parentPort();
if (port) {
  serve({
    channel: { medium: "thread", send: port.post },
    listen: port.listen,
    status: (settings) => sharedStatus(settings.status as SharedArrayBuffer),
  });
} else {
  // No top-level await: a bundler that follows the import of this file may be making CommonJS.
  import("./piped.ts").then(({ pipedTransport }) => pipedTransport()).then(serve);
}
