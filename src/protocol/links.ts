/** Comlink over a channel, with arguments, results and errors under the same rules as items. */
import type { Endpoint, expose, Remote, wrap } from "./comlink.ts";
import { CloneError, isError, toError } from "../errors.ts";
import { type Channel, Kind, type LinkMessage } from "./messages.ts";
import { pack, unpack } from "../codec/values.ts";
import { realTime } from "../runtime/host.ts";
import { type Member, remoteOf } from "./remote.ts";

export type { Remote };

export interface Comlink {
  readonly expose: typeof expose;
  readonly wrap: typeof wrap;
}

interface WireValue {
  type: string;
  name?: string;
  value?: unknown;
}

/** A request or an answer, as Comlink posts it. */
interface Posted extends WireValue {
  id: string;
  path?: string[];
  argumentList?: WireValue[];
}

/** Comlink keeps three fields of a thrown Error, but all of anything else. */
class Thrown {
  readonly error: unknown;

  constructor(error: unknown) {
    this.error = error;
  }
}

const THROW = "THROW";

/** The name that the user gave. */
const shown = (link: string): string => link.slice(link.indexOf(":") + 1);

const raw = (value: unknown): WireValue => ({ type: "RAW", value });

/** Comlink never sends a call of `bind`, so that member has this name until it is posted. */
const BIND = "\0bind";

type Listener = (event: { data: Posted }) => void;

/** The Comlink endpoints that share one channel, each known by a name on both sides. */
export class Links {
  /** Since when the other side has waited for an answer from here and had none, or Infinity. */
  awaitedSince = Infinity;
  private unanswered = 0;
  private readonly channel: Channel;
  private readonly comlink: Comlink;
  private readonly listeners = new Map<string, Listener>();
  /** By id, who waits for the answer to a request. */
  private readonly requests = new Map<string, Listener>();
  private lastId = 0;

  constructor(channel: Channel, comlink: Comlink) {
    this.comlink = comlink;
    this.channel = channel;
  }

  wrap<T>(name: string): Remote<T> {
    const reach = (path: readonly string[]): Member =>
      path.reduce(
        (member, key) => member[key === "bind" ? BIND : key]!,
        this.comlink.wrap(this.endpointForRequest(name)) as unknown as Member,
      );
    return remoteOf(reach, shown(name)) as Remote<T>;
  }

  expose(name: string, target: object): void {
    /** With no `args`, it reads the member. */
    async function invoke(path: string[], args?: unknown[]): Promise<unknown> {
      let owner: unknown;
      let member: unknown = target;
      try {
        for (const key of path) [owner, member] = [member, (member as never)[key]];
        if (args === undefined) return await member;
        if (typeof member !== "function") {
          throw new TypeError(`${[shown(name), ...path].join(".")} is not a function`);
        }
        if (member === Function.prototype.bind) return undefined;
        return await Reflect.apply(member, owner, args);
      } catch (error) {
        throw new Thrown(error);
      }
    }
    this.comlink.expose({ target, invoke }, {
      postMessage: (posted: Posted) => {
        this.awaitedSince = --this.unanswered > 0 ? realTime() : Infinity;
        this.post(name, posted);
      },
      addEventListener: (_, listener) => void this.listeners.set(name, listener as never),
      removeEventListener: () => void this.listeners.delete(name),
    });
  }

  /** Forgets the links whose names begin with this. */
  release(prefix: string): void {
    for (const name of this.listeners.keys()) {
      if (name.startsWith(prefix)) this.listeners.delete(name);
    }
  }

  receive([, payload, name, id, type, path]: LinkMessage): void {
    this.deliver(name, id, type, path, unpack(payload));
  }

  private deliver(name: string, id: string, type: string, path: string[], values: unknown[]): void {
    const [value] = values;
    if (type === "RAW" || type === THROW) {
      const listener = this.requests.get(id);
      this.requests.delete(id);
      const thrown = { type: "HANDLER", name: "throw", value: { isError: false, value } };
      return listener?.({ data: type === THROW ? { id, ...thrown } : { id, type, value } });
    }
    if (!this.listeners.has(name)) return;
    if (this.unanswered++ === 0) this.awaitedSince = realTime();
    const argumentList = [raw(path), raw(type === "APPLY" ? values : undefined)];
    const data: Posted = type === "SET"
      ? { id, type, path: ["target", ...path], value: raw(value) }
      : { id, type: "APPLY", path: ["invoke"], argumentList };
    this.listeners.get(name)!({ data });
  }

  /**
   * Each request has an endpoint and an id of ours. Comlink draws its ids from `Math.random`, which a
   * program may seed, and keeps an endpoint, with all behind it, for as long as a proxy of it lives.
   */
  private endpointForRequest(name: string): Endpoint {
    let listener: Listener;
    return {
      postMessage: (posted: Posted) => {
        // Comlink sends this when the proxy is collected.
        if (posted.type === "RELEASE") return;
        const id = String(++this.lastId);
        this.requests.set(id, ({ data }) => listener({ data: { ...data, id: posted.id } }));
        this.post(name, { ...posted, id });
      },
      addEventListener: (_, added) => void (listener = added as never),
      removeEventListener() {},
    };
  }

  private post(name: string, posted: Posted): void {
    const { id } = posted;
    const path = posted.path?.map((key) => key === BIND ? "bind" : key) ?? [];
    const isAnswer = posted.path === undefined;
    const { channel } = this;
    const send = (type: string, values: unknown[]) => {
      const { payload, transfer, refused } = pack(values, { medium: channel.medium, move: true });
      if (refused) throw [...refused.values()][0];
      channel.send([Kind.link, payload, name, id, type, path], transfer);
    };
    try {
      if (posted.type === "CONSTRUCT") {
        throw new CloneError(
          `Cannot use \`new\` on the proxy \`${
            shown(name)
          }\`: give its target a method that makes the instance`,
        );
      } else if (posted.name === "throw") send(THROW, [thrownIn(posted)]);
      else if (isAnswer) send("RAW", [posted.value]);
      else {
        const values = posted.argumentList ?? (posted.value ? [posted.value as WireValue] : []);
        send(posted.type, values.map(({ value }) => value));
      }
    } catch (error) {
      if (!isAnswer) this.deliver(name, id, THROW, [], [error]);
      else if (posted.name !== "throw") send(THROW, [unsendableAnswer(name, error as CloneError)]);
      // An error leaves behind only the properties that cannot cross.
      else send(THROW, [isError(thrownIn(posted)) ? error : toError(thrownIn(posted))]);
    }
  }
}

function unsendableAnswer(link: string, refusal: CloneError): CloneError {
  // The refusal's advice, which follows its first sentence, is for items.
  const [what] = refusal.message.split(/(?<=\.) (?=[A-Z])/);
  return new CloneError(
    `Cannot send what the proxy \`${shown(link)}\` returned to the worker. ${what} ` +
      "Give the proxy a function that returns only data, or nothing.",
    { path: refusal.path, cause: refusal },
  );
}

function thrownIn(posted: Posted): unknown {
  const { isError, value } = posted.value as { isError: boolean; value: Error };
  if (value instanceof Thrown) return value.error;
  return isError ? Object.assign(new Error(value.message), value) : value;
}
