/** What a worker holds in the place of a `proxy()`, and the calling thread in the place of a worker. */
import { PROXY } from "../shipping/shipment.ts";

/** A Comlink proxy, or one of ours. */
export type Member = ((...args: unknown[]) => Promise<unknown>) & { [key: PropertyKey]: Member };

/** Gives a Comlink proxy for the member at this path, which is good for one request. */
export type Reach = (path: readonly string[]) => Member;

const ignore = (): void => {};

/** `name` is what the user calls the whole. */
export function remoteOf(reach: Reach, name: string, path: readonly string[] = []): Member {
  const remote: Member = new Proxy(function () {} as unknown as Member, {
    get(_, key) {
      if (key === "then") return path.length > 0 ? reach(path).then : undefined;
      if (typeof key === "string") return remoteOf(reach, name, [...path, key]);
      // A run that is nested in the worker can capture it again.
      if (key === PROXY) return remote;
      return key === Symbol.toPrimitive ? () => refuseAsValue([name, ...path]) : undefined;
    },
    set: (_, key, value) => Reflect.set(reach(path), key, value),
    construct: (_, args) => Reflect.construct(reach(path), args),
    apply(_, __, args) {
      const answer = reach(path)(...args);
      const key = path.at(-1);
      // JSON.stringify calls the first of these, and awaits nothing.
      if (key === "toJSON" || key === "bind") answer.catch(ignore);
      return key === "bind"
        ? bound(remoteOf(reach, name, path.slice(0, -1)), args, answer)
        : answer;
    },
  });
  return remote;
}

function refuseAsValue(path: string[]): never {
  throw new TypeError(
    `Cannot use \`${path.join(".")}\` as a value: it belongs to a proxy, so await it first`,
  );
}

/**
 * Only the other side knows whether `owner` is a function or has a method named `bind`, so the result
 * is both the bound function and the promise of the method's answer.
 */
function bound(owner: Member, args: unknown[], answer: Promise<unknown>): unknown {
  return Object.assign((...rest: unknown[]) => owner(...args.slice(1), ...rest), {
    then: answer.then.bind(answer),
    catch: answer.catch.bind(answer),
    finally: answer.finally.bind(answer),
  });
}
