/** A worker's life: it loads stages, takes calls in sessions, and stops when it is told to. */
import { pack, unpack } from "../codec/values.ts";
import type { Serialise } from "../codec/packer.ts";
import { toError } from "../errors.ts";
import { expose, wrap } from "../protocol/comlink.ts";
import { CONTROL, type Control, linkName, type SessionSettings } from "../protocol/control.ts";
import { Links } from "../protocol/links.ts";
import {
  type Channel,
  inSession,
  Kind,
  type LinkMessage,
  takeSession,
  type ToWorker,
} from "../protocol/messages.ts";
import type { StatusWriter } from "../protocol/status_buffer.ts";
import { exit, watchForTheEnd } from "../runtime/inside.ts";
import { placeFrames } from "../shipping/frames.ts";
import { CallLoop } from "./call_loop.ts";
import { Outbox } from "./outbox.ts";
import { Stages } from "./stages.ts";

/** What differs between a thread and a subprocess. */
export interface Transport {
  channel: Channel;
  listen(listener: (message: ToWorker) => void): void;
  status(settings: SessionSettings): StatusWriter;
  serialise?: Serialise;
  overMemory?: (() => boolean) | undefined;
}

export function serve({ channel, listen, status, serialise, overMemory }: Transport): void {
  const links = new Links(channel, { expose, wrap });
  const stages = new Stages();
  const captures = new Map<number, Record<string, unknown>>();
  const loops = new Map<number, CallLoop>();
  /** The loops of closed sessions whose calls have not ended. */
  const lingering = new Set<CallLoop>();
  /** It is 1 after an uncaught error. */
  let exitCode = 0;
  /** Items that exist nowhere else may be on their way here. */
  let expectsMoved = false;

  const control: Control = {
    load(number, settings) {
      const capture = captures.get(number)!;
      captures.delete(number);
      for (const name of settings.proxies) capture[name] = links.wrap(linkName(number, name));
      return stages.load(number, settings, capture);
    },
    unload: (number) => stages.unload(number).finally(() => links.release(linkName(number, ""))),
    async stop(reason) {
      expectsMoved = false;
      await Promise.all(Array.from(loops.values(), (loop) => loop.stop(reason)));
      const all = [...loops.values(), ...lingering];
      const busyStages = all.flatMap((loop) => loop.busyStage ?? []);
      channel.send([Kind.stopping, undefined, busyStages, all.some((loop) => loop.ranPlainCalls)]);
      await stages.unloadAll(tornDown);
      setTimeout(() => exit(0));
    },
  };
  links.expose(CONTROL, control);

  function tornDown(stage: number, thrown: unknown[]): void {
    const options = { medium: channel.medium, move: false };
    const { payload, refused } = pack(thrown, options);
    const sendable = refused ? pack([...refused.values()], options).payload : payload;
    channel.send([Kind.tornDown, sendable, stage]);
  }

  function open(session: number, settings: SessionSettings): void {
    const own: Channel = {
      medium: channel.medium,
      send: (message, transfer) => channel.send(inSession(message, session), transfer),
    };
    expectsMoved ||= settings.expectsMoved;
    const stage = { ...settings, ...stages.get(settings.stage), overMemory };
    const outbox = new Outbox(own, serialise, settings.passesEncoded);
    const loop = new CallLoop(stage, outbox, status(settings));
    loops.set(session, loop);
    if (exitCode !== 0) loop.halt();
  }

  async function close(session: number, reason: unknown, answers: boolean): Promise<void> {
    const loop = loops.get(session)!;
    const ended = await loop.stop(reason);
    loops.delete(session);
    const answer = (ended: boolean): void => {
      lingering[ended ? "delete" : "add"](loop);
      if (answers) channel.send(inSession([Kind.closed, undefined, ended], session));
    };
    answer(ended);
    if (!ended) loop.whenIdle(() => answer(true));
  }

  const flushBeforeExit = () => loops.forEach((loop) => loop.flushBeforeExit());
  function crash(thrown: unknown): void {
    if (exitCode !== 0) return;
    exitCode = 1;
    flushBeforeExit();
    const options = { medium: channel.medium, move: false };
    const asItIs = pack([placeFrames(thrown)], options);
    const isLost = thrown === undefined || asItIs.refused;
    const { payload } = isLost ? pack([toError(thrown)], options) : asItIs;
    const all = [...loops.values()];
    const busy = all.some((loop) => loop.busyStage !== undefined);
    // Once the pool answers, all moved items have come and gone back.
    const waits = !busy && expectsMoved;
    channel.send([Kind.crash, payload, busy, waits]);
    if (!waits) exit(exitCode);
    for (const loop of all) loop.halt();
  }
  watchForTheEnd({ crash, exit: flushBeforeExit });
  listen((message) => {
    const [kind, payload, id, credit] = message as [ToWorker[0], unknown, number, number];
    // After a crash it begins no `setup` or `teardown`, which its exit would cut short.
    if (kind === Kind.link) return exitCode === 0 && links.receive(message as LinkMessage);
    if (kind === Kind.ping) return channel.send([Kind.ping, undefined]);
    if (kind === Kind.exit) return exit(exitCode);
    if (kind === Kind.capture) return captures.set(id, unpack(payload)[0] as never);
    const session = takeSession(message);
    const loop = loops.get(session);
    if (kind === Kind.open) open(session, unpack(payload)[0] as SessionSettings);
    else if (loop === undefined) return;
    else if (message[0] === Kind.calls) {
      expectsMoved ||= message[6];
      loop.accept(message);
    } else if (kind === Kind.credit) loop.credit(id, credit);
    else if (kind === Kind.cancel) loop.cancel(id, unpack(payload)[0]);
    else if (kind === Kind.revoke) loop.revoke(id);
    else if (message[0] === Kind.close) close(session, unpack(payload)[0], message[2]);
    else if (message[0] === Kind.chain) {
      const [, , numbers, filters, patience] = message;
      const later = numbers.map((number, at) => ({ ...stages.get(number), filter: filters[at]! }));
      loop.chainTo(later, patience, channel.medium);
    }
  });
  channel.send([Kind.hello, undefined]);
}
