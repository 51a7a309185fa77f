/** Loads the optional packages and opens connections: the only file that imports them. */
import type { Job, Queue, Worker } from "bullmq";
import type { Redis } from "ioredis";
import { ConfigError, toError, WorkerError } from "../../errors.ts";
import { loadBytes } from "../../codec/values.ts";
import type { Address } from "./settings.ts";

export type { Job, Queue, Redis, Worker };

interface Packages {
  readonly Queue: typeof Queue;
  readonly Worker: typeof Worker;
  readonly Redis: typeof Redis;
}

export async function loadPackages(): Promise<Packages> {
  await loadBytes();
  try {
    // BullMQ 6 brings no Redis client of its own.
    const [{ Queue, Worker }, { Redis }] = await Promise.all([import("bullmq"), import("ioredis")]);
    return { Queue, Worker, Redis };
  } catch (cause) {
    throw new ConfigError(
      `Cannot load the optional packages of millrace/bullmq: ${toError(cause).message}\n` +
        "Install them with: npm install bullmq ioredis",
      { cause },
    );
  }
}

/** The text of a client's error. The error itself is dropped: it holds the arguments of AUTH. */
export function reasonOf(thrown: unknown, { redis }: Address): string {
  const error = toError(thrown);
  const text = error.message || String((error as { code?: string }).code ?? error.name);
  return [redis.password, redis.sentinelPassword].reduce<string>(
    (text, secret) => secret ? text.replaceAll(String(secret), "***") : text,
    text,
  );
}

/** A set of connections that reconnect for ever once they are open, and close together. */
export class Connections {
  private readonly clients: Redis[] = [];
  private readonly address: Address;
  private readonly onError: (reason: string) => void;
  private closed = false;

  constructor(address: Address, onError: (reason: string) => void) {
    this.address = address;
    this.onError = onError;
  }

  /** Rejects at the first failure, or after `limit` milliseconds. */
  async open(Client: typeof Redis, limit: number): Promise<Redis> {
    const { address } = this;
    let timer: ReturnType<typeof setTimeout> | undefined;
    try {
      if (this.closed) throw new Error("it was closed meanwhile");
      const client = new Client({
        host: "127.0.0.1",
        keepAlive: 10_000,
        retryStrategy: (times: number) => Math.min(times * 50, 500),
        // Closing a connection that is already down would otherwise keep the program for 2 s.
        disconnectTimeout: 0,
        ...address.redis as object,
        // These only shape replies, which no user's code sees, and which are read in one shape.
        stringNumbers: false,
        replyMapping: "legacy",
        lazyConnect: true,
        enableOfflineQueue: true,
        maxRetriesPerRequest: null,
      });
      this.clients.push(client);
      // BullMQ makes one more connection from this one, to block on.
      const duplicate = client.duplicate.bind(client);
      client.duplicate = ((options) => {
        const copy = duplicate(options);
        this.clients.push(copy as Redis);
        return copy;
      }) as Redis["duplicate"];
      await new Promise((resolve, reject) => {
        timer = setTimeout(() => reject(new Error(`no answer within ${limit} ms`)), limit);
        client.on("error", reject).connect().then(resolve, reject);
      });
      return client.on("error", (error) => this.closed || this.onError(reasonOf(error, address)));
    } catch (error) {
      this.close();
      throw new WorkerError(`Cannot reach Redis at ${address.label}: ${reasonOf(error, address)}`);
    } finally {
      clearTimeout(timer);
    }
  }

  close(): void {
    this.closed = true;
    for (const client of this.clients.splice(0)) {
      // A BullMQ worker that was recovering from an outage would bring its connection back to life.
      client.options.retryStrategy = () => null;
      client.connect = () => Promise.reject(new Error("Connection is closed."));
      client.disconnect();
    }
  }
}
