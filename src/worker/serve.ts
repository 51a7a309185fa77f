/** A worker's life: it loads the stage, takes chunks and stops when it is told to. */
import { exit, watchForTheEnd } from "../runtime/inside.ts";
import { whileLoading } from "../shipping/ancestry.ts";
import type { BoardWriter } from "../protocol/status_buffer.ts";
import { CallLoop } from "./call_loop.ts";
import { isGeneratorFunction } from "../call/context.ts";
import { Links } from "../protocol/links.ts";
import { Outbox } from "./outbox.ts";
import type { Serialise } from "../codec/packer.ts";
import {
  type Channel,
  CONTROL,
  type Control,
  Kind,
  type ToWorker,
  type WorkerSettings,
} from "../protocol/messages.ts";
import { load } from "../shipping/load.ts";
import { pack, unpack } from "../codec/values.ts";

/** What differs between a thread and a subprocess. */
export interface Surroundings {
  channel: Channel;
  listen(listener: (message: ToWorker) => void): void;
  board(settings: WorkerSettings): BoardWriter;
  serialise?: Serialise;
  overMemory?: (() => boolean) | undefined;
}

export function serve({ channel, listen, board, serialise, overMemory }: Surroundings): void {
  const links = new Links(channel);
  let capture: Record<string, unknown>;
  let loop: CallLoop | undefined;
  let tearDown: (() => unknown) | undefined;

  const control: Control = {
    async start(settings) {
      const { code, concurrency, filter, interrupts, maxMemory } = settings;
      for (const name of settings.proxies) capture[name] = links.wrap(name);
      const { fn, setup, teardown } = await whileLoading(
        code.stage,
        settings.ancestry,
        () => load(code, capture),
      );
      const state = await setup?.();
      tearDown = () => teardown?.(state);
      loop = new CallLoop(
        { name: code.stage, fn, state, filter, concurrency, interrupts, maxMemory, overMemory },
        new Outbox(channel, serialise),
        board(settings),
      );
      return {
        generates: isGeneratorFunction(fn),
        awaits: Object.prototype.toString.call(fn).includes("Async"),
        clock: performance.now(),
      };
    },
    async stop(reason) {
      await loop?.stop(reason);
      channel.send([Kind.stopping, undefined]);
      try {
        await tearDown?.();
      } finally {
        setTimeout(() => exit(0));
      }
    },
  };
  links.expose(CONTROL, control);

  watchForTheEnd({
    crash(error) {
      loop?.lastWords();
      channel.send([Kind.crash, pack([error], { medium: channel.medium, move: false }).payload]);
    },
    exit: () => loop?.lastWords(),
  });
  listen((message) => {
    if (message[0] === Kind.chunk) loop!.accept(message);
    else if (message[0] === Kind.link) links.receive(message);
    else if (message[0] === Kind.credit) loop!.credit(message[2], message[3]);
    else if (message[0] === Kind.cancel) loop!.cancel(message[2], unpack(message[1])[0]);
    else capture = unpack(message[1])[0] as typeof capture;
  });
  channel.send([Kind.hello, undefined]);
}
