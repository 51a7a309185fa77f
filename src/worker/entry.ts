/** The module that every worker runs, thread or subprocess. */
import { parentPort } from "../runtime/inside.ts";
import { Mailbox } from "../protocol/mailbox.ts";
import type { ToWorker } from "../protocol/messages.ts";
import { sharedStatus } from "../protocol/status_buffer.ts";
import { serve } from "./serve.ts";

const port = parentPort();
if (port) {
  let deliver: (message: ToWorker) => void;
  const mailbox = new Mailbox<ToWorker>(port.post, (message) => deliver(message));
  serve({
    channel: { medium: "thread", send: mailbox.send },
    listen(listener) {
      deliver = listener;
      port.listen(mailbox.receive);
    },
    status: (settings) => sharedStatus(settings.status as SharedArrayBuffer),
  });
} else {
  // No top-level await: a bundler that follows the import of this file may be making CommonJS.
  import("./piped.ts").then(({ pipedTransport }) => pipedTransport()).then(serve);
}
