/** Checks the options of `bullmq()` and `serve()`. No message here shows a connection. */
import { ConfigError, show } from "../../errors.ts";
import { LONGEST_DELAY } from "../../runtime/host.ts";
import { isUrl } from "../../util/realm.ts";
import type { RedisOptions } from "./options.ts";

/** A queue on a Redis. */
export interface Address {
  readonly redis: RedisOptions;
  readonly queue: string;
  /** The place of Redis, fit for a message. */
  readonly label: string;
}

export type Rule = readonly [wanted: string, holds: (value: unknown) => boolean];

export const COUNT: Rule = ["a positive integer", (n) => Number.isSafeInteger(n) && Number(n) > 0];
export const FUNCTION: Rule = ["a function", (value) => typeof value === "function"];
export const TIME: Rule = [
  `a number of milliseconds from 100 to ${LONGEST_DELAY}`,
  (value) => typeof value === "number" && value >= 100 && value <= LONGEST_DELAY,
];
const QUEUE: Rule = [
  'a name without ":"',
  (name) => typeof name === "string" && /^[^:]+$/.test(name),
];

/** `doing` completes "Cannot …". */
export function checkOptions(doing: string, options: object, own: Record<string, Rule>): Address {
  const refuse = (why: string): never => {
    throw new ConfigError(`Cannot ${doing}: ${why}`);
  };
  if (typeof options !== "object" || options === null) {
    refuse('it needs options, such as { connection: "redis://127.0.0.1:6379" }');
  }
  const { connection, ...rest } = options as { connection?: unknown; queue?: string };
  const rules: Record<string, Rule> = { queue: QUEUE, ...own };
  for (const [name, value] of Object.entries(rest)) {
    if (!Object.hasOwn(rules, name)) {
      refuse(
        `${show(name)} is not an option. The options are connection, ${
          Object.keys(rules).join(", ")
        }`,
      );
    }
    const [wanted, holds] = rules[name]!;
    if (value === undefined || holds(value)) continue;
    refuse(`${name} must be ${wanted}, got ${show(value).replace(/\/\/.*@/, "//***@")}`);
  }
  const redis = redisOptions(connection, refuse);
  return { redis, queue: rest.queue ?? "millrace", label: labelOf(redis) };
}

/** The cases are in the order in which ioredis looks at the options. */
function labelOf({ Connector, sentinels, name, path, host, port }: RedisOptions): string {
  if (Connector) return "the address that its Connector finds";
  if (!Array.isArray(sentinels)) return path || placeOf({ host, port }, 6379);
  const places = sentinels.map((sentinel) => placeOf(sentinel, 26379));
  return `master ${show(name)} of the Sentinels ${places.join(", ")}`;
}

function placeOf({ host = "127.0.0.1", port }: RedisOptions, defaultPort: number): string {
  return `${String(host).includes(":") ? `[${host}]` : host}:${port ?? defaultPort}`;
}

function redisOptions(connection: unknown, refuse: (why: string) => never): RedisOptions {
  if (typeof connection === "string" || isUrl(connection)) {
    return fromUrl(String(connection)) ?? refuse(
      "connection must be a URL like redis://user:password@host:6379/0 (rediss:// for TLS), " +
        "with any special characters of the password percent-encoded",
    );
  }
  if (typeof connection !== "object" || connection === null || Array.isArray(connection)) {
    refuse("connection must be a redis:// URL, or options such as { host, port }");
  }
  const { url, ...options } = connection as RedisOptions;
  if (typeof (connection as RedisOptions).duplicate === "function") {
    refuse("connection must be a URL or options, not a client: millrace opens and closes its own");
  }
  if (options.keyPrefix) refuse("BullMQ cannot work with a keyPrefix. Use another queue name");
  if (isMoreThanHost(options)) {
    refuse("connection.host must be a host name. To use a URL, pass it as connection");
  }
  const { sentinels, name } = options;
  if (sentinels) {
    const isPlace = (place: unknown) =>
      typeof place === "object" && place !== null && !isUrl(place) && !isMoreThanHost(place);
    if (!Array.isArray(sentinels) || sentinels.length === 0 || !sentinels.every(isPlace)) {
      refuse("connection.sentinels must be a list of at least one { host, port }");
    }
    if (!name) refuse("connection.name must name the master that the Sentinels watch");
  }
  return url === undefined ? options : { ...options, ...redisOptions(url, refuse) };
}

/** A URL in place of a host may hold a password, which the label would show. */
function isMoreThanHost({ host }: { host?: unknown }): boolean {
  return /[@/]/.test(String(host ?? ""));
}

function fromUrl(text: string): RedisOptions | undefined {
  try {
    const { protocol, hostname, port, username, password, pathname, search, hash } = new URL(text);
    // A raw "/", "?" or "#" in a password would otherwise put a piece of it in the host or port.
    const rest = /^\/?(\d*)(?:\?family=([046]))?$/.exec(pathname + search + hash);
    if (!/^rediss?:$/.test(protocol) || !hostname || !rest) return undefined;
    return {
      host: hostname.replace(/^\[|\]$/g, ""),
      port: Number(port || 6379),
      ...username && { username: decodeURIComponent(username) },
      ...password && { password: decodeURIComponent(password) },
      ...rest[1] && { db: Number(rest[1]) },
      ...rest[2] && { family: Number(rest[2]) },
      ...protocol === "rediss:" && { tls: {} },
    };
  } catch {
    return undefined;
  }
}
