/** A worker's life: it loads the stage, takes calls and stops when it is told to. */
import { isAsyncFunction, isGeneratorFunction, takesContext } from "../call/classify.ts";
import type { Serialise } from "../codec/packer.ts";
import { pack, unpack } from "../codec/values.ts";
import { CONTROL, type Control, type WorkerSettings } from "../protocol/control.ts";
import { Links } from "../protocol/links.ts";
import {
  type CallsMessage,
  type Channel,
  Kind,
  type LinkMessage,
  type ToWorker,
} from "../protocol/messages.ts";
import type { StatusWriter } from "../protocol/status_buffer.ts";
import { realTime } from "../runtime/host.ts";
import { exit, watchForTheEnd } from "../runtime/inside.ts";
import { whileLoading } from "../shipping/ancestry.ts";
import { placeFrames } from "../shipping/frames.ts";
import { load } from "../shipping/load.ts";
import { CallLoop } from "./call_loop.ts";
import { Outbox } from "./outbox.ts";

/** What differs between a thread and a subprocess. */
export interface Transport {
  channel: Channel;
  listen(listener: (message: ToWorker) => void): void;
  status(settings: WorkerSettings): StatusWriter;
  serialise?: Serialise;
  overMemory?: (() => boolean) | undefined;
}

export function serve({ channel, listen, status, serialise, overMemory }: Transport): void {
  const links = new Links(channel);
  let capture: Record<string, unknown>;
  let loop: CallLoop | undefined;
  let tearDown: (() => unknown) | undefined;

  const control: Control = {
    async start(settings) {
      const { code, ancestry } = settings;
      for (const name of settings.proxies) capture[name] = links.wrap(name);
      const { fn, setup, teardown } = await whileLoading(
        code.stage,
        ancestry,
        () => load(code, capture),
      );
      const state = await (async () => setup?.())().catch((error) =>
        Promise.reject(placeFrames(error))
      );
      tearDown = () => teardown?.(state);
      // Bound, or V8's middle tier would inline it, and a long loop in it would never be optimised.
      const bound = Function.prototype.bind.call(fn, undefined);
      loop = new CallLoop(
        { ...settings, fn: bound, takesContext: takesContext(fn), state, overMemory },
        new Outbox(channel, serialise),
        status(settings),
      );
      return { generates: isGeneratorFunction(fn), awaits: isAsyncFunction(fn), time: realTime() };
    },
    async stop(reason) {
      await loop?.stop(reason);
      channel.send([Kind.stopping, undefined]);
      try {
        await tearDown?.();
      } finally {
        setTimeout(() => exit(0));
      }
      return loop?.ranPlainCalls ?? false;
    },
  };
  links.expose(CONTROL, control);

  watchForTheEnd({
    crash(error) {
      loop?.flushBeforeExit();
      channel.send([
        Kind.crash,
        pack([placeFrames(error)], { medium: channel.medium, move: false }).payload,
      ]);
    },
    exit: () => loop?.flushBeforeExit(),
  });
  listen((message) => {
    const [kind, payload, id, credit] = message as [ToWorker[0], unknown, number, number];
    if (kind === Kind.calls) loop!.accept(message as CallsMessage);
    else if (kind === Kind.link) links.receive(message as LinkMessage);
    else if (kind === Kind.credit) loop!.credit(id, credit);
    else if (kind === Kind.cancel) loop!.cancel(id, unpack(payload)[0]);
    else if (kind === Kind.revoke) loop!.revoke(id);
    else if (kind === Kind.ping) channel.send([Kind.ping, undefined]);
    else capture = unpack(payload)[0] as typeof capture;
  });
  channel.send([Kind.hello, undefined]);
}
