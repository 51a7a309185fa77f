/** Comlink over a channel, with arguments, results and errors under the same rules as items. */
import type { Endpoint, expose, Remote, wrap } from "./comlink.ts";
import { CloneError, isError, toError } from "../errors.ts";
import { CONTROL } from "./control.ts";
import { type Channel, Kind, type LinkMessage } from "./messages.ts";
import { pack, unpack } from "../codec/values.ts";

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

type Member = ((...args: unknown[]) => Promise<unknown>) & { [key: PropertyKey]: Member };

function withBind(remote: Member): Member {
  return new Proxy(remote, {
    get(_, key) {
      if (key === "then" || typeof key === "symbol") return remote[key];
      if (key !== "bind") return withBind(remote[key]!);
      return new Proxy(withBind(remote[BIND]!), { apply: (_, __, args) => bind(remote, args) });
    },
  });
}

/**
 * Only the other side knows whether `owner` is a function or has a method of this name, so the result
 * is both the bound function and the promise of the method's answer.
 */
function bind(owner: Member, args: unknown[]): unknown {
  const answer = owner[BIND]!(...args);
  answer.catch(() => {});
  return Object.assign((...rest: unknown[]) => owner(...args.slice(1), ...rest), {
    then: answer.then.bind(answer),
    catch: answer.catch.bind(answer),
    finally: answer.finally.bind(answer),
  });
}

/** The Comlink endpoints that share one channel, each known by a name on both sides. */
export class Links {
  private readonly channel: Channel;
  private readonly comlink: Comlink;
  private readonly listeners = new Map<string, (event: { data: Posted }) => void>();

  constructor(channel: Channel, comlink: Comlink) {
    this.comlink = comlink;
    this.channel = channel;
  }

  wrap<T>(name: string): Remote<T> {
    const remote = this.comlink.wrap<T>(this.endpoint(name));
    return name === CONTROL ? remote : withBind(remote as Member) as Remote<T>;
  }

  expose(name: string, target: object): void {
    async function invoke(path: string[], args: unknown[]): Promise<unknown> {
      let owner: unknown;
      let member: unknown = target;
      try {
        for (const key of path) [owner, member] = [member, (member as never)[key]];
        if (typeof member !== "function") {
          throw new TypeError(`${[shown(name), ...path].join(".")} is not a function`);
        }
        if (member === Function.prototype.bind) return undefined;
        return await Reflect.apply(member, owner, args);
      } catch (error) {
        throw new Thrown(error);
      }
    }
    this.comlink.expose({ target, invoke }, this.endpoint(name));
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
    const data: Posted = type === "RAW"
      ? { id, type, value }
      : type === THROW
      ? { id, type: "HANDLER", name: "throw", value: { isError: false, value } }
      : type === "APPLY"
      ? { id, type, path: ["invoke"], argumentList: [raw(path), raw(values)] }
      : { id, type, path: ["target", ...path], value: raw(value) };
    this.listeners.get(name)?.({ data });
  }

  private endpoint(name: string): Endpoint {
    return {
      postMessage: (posted: Posted) => this.post(name, posted),
      addEventListener: (_, listener) => void this.listeners.set(name, listener as never),
      removeEventListener: () => void this.listeners.delete(name),
    };
  }

  private post(name: string, posted: Posted): void {
    // A link lasts as long as its stage is loaded.
    if (posted.type === "RELEASE") return;
    const { id } = posted;
    const path = posted.path?.map((key) => key === BIND ? "bind" : key) ?? [];
    const isAnswer = posted.path === undefined && posted.type !== "ENDPOINT";
    const { channel } = this;
    const send = (type: string, values: unknown[]) => {
      const { payload, transfer, refused } = pack(values, { medium: channel.medium, move: true });
      if (refused) throw [...refused.values()][0];
      channel.send([Kind.link, payload, name, id, type, path], transfer);
    };
    try {
      if (posted.type === "CONSTRUCT" || posted.type === "ENDPOINT") {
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
