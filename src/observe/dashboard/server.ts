/** The HTTP server of the dashboard. */
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo, Socket } from "node:net";
import type { Run } from "../../types/run.ts";
import { ConfigError, show } from "../../errors.ts";
import { within } from "../../util/within.ts";
import { every } from "../../runtime/terminal.ts";
import { toPrometheus } from "../prometheus.ts";
import { feed } from "./feed.ts";
import { page } from "./page.ts";

/** The options of `dashboard()`. */
export interface DashboardOptions {
  /** The port to listen on. With 0, the system picks a free one. @default {0} */
  port?: number;
  /**
   * The address to listen on. The dashboard has no login, so anyone who can reach this address can
   * read it.
   * @default {"127.0.0.1"}
   */
  hostname?: string;
  /**
   * The host names that the dashboard answers to, besides its own address and `localhost`. A
   * request with any other `Host` header gets a 403.
   * @default {[]}
   */
  allowedHosts?: readonly string[];
}

/** The server that `dashboard()` has started. */
export interface Dashboard {
  /** The URL of the page. It ends in a slash. */
  readonly url: string;
  /** Closes the server without waiting for the run to end. The run continues. */
  close(): Promise<void>;
}

/**
 * Serves a read-only web page that shows the run live. The server also has Prometheus metrics at
 * `/metrics` and the statistics as JSON at `/stats`. It closes when the run ends.
 *
 * If the run has already ended, the server shows the final figures until you call `close()`, and
 * does not keep the program alive.
 *
 * @example
 * ```ts
 * import { batch } from "millrace";
 * import { dashboard } from "millrace/dashboard";
 *
 * const run = batch<number>().stage((n) => n * 2).start();
 * const { url } = await dashboard(run);
 * console.log(`Watch at ${url}`);
 * await run.feed([1, 2, 3]);
 * await run.results();
 * ```
 *
 * @param run What `start()` returned.
 * @param options Where to listen.
 * @returns The dashboard, once it listens. If it cannot, the promise rejects with a `ConfigError`.
 */
export async function dashboard(
  run: Pick<Run<never, unknown>, "stats" | "on">,
  options: DashboardOptions = {},
): Promise<Dashboard> {
  const { port, hostname, allowedHosts } = check(run, options);
  const hosts = new Set(["localhost", "127.0.0.1", "::1", hostname, ...allowedHosts].map(bare));
  const watchers = new Set<ServerResponse>();
  const sockets = new Set<Socket>();
  const source = feed(run);
  const live = ["running", "closing"].includes(source.view.stats.state);
  const message = () => `data: ${JSON.stringify(source.view)}\n\n`;

  const server = createServer((request, response) => {
    const send = (status: number, type: string, body: string, headers = {}) =>
      response.writeHead(status, { ...HEADERS, "content-type": type, ...headers }).end(body);
    if (!isOwnHost(request, hosts)) return send(403, TEXT, "This Host is not in allowedHosts.\n");
    if (request.method !== "GET" && request.method !== "HEAD") {
      return send(405, TEXT, "The dashboard is read-only.\n", { allow: "GET, HEAD" });
    }
    switch (request.url?.split("?")[0]) {
      case "/": {
        const { html, policy } = page({ ...source.view, stats: run.stats() });
        return send(200, "text/html; charset=utf-8", html, { "content-security-policy": policy });
      }
      case "/metrics":
        return send(200, "text/plain; version=0.0.4; charset=utf-8", toPrometheus(run.stats()));
      case "/stats":
        return send(200, "application/json", JSON.stringify(run.stats()));
      case "/events":
        if (!live || request.method === "HEAD") return send(200, EVENTS, message());
        response.writeHead(200, { ...HEADERS, "content-type": EVENTS }).write(message());
        watchers.add(response);
        return response.on("close", () => watchers.delete(response)).on("error", () => {});
      default:
        return send(404, TEXT, "Not found. Try /, /metrics or /stats.\n");
    }
  });
  server.on("connection", (socket) => {
    if (!live) socket.unref();
    sockets.add(socket.on("close", () => sockets.delete(socket)));
  });
  const listening = new Promise<string>((resolve, reject) => {
    server.on("error", reject).listen(port, hostname, () => {
      const host = hostname.replace(/^0\.0\.0\.0$/, "127.0.0.1").replace(/^::$/, "::1");
      const { port } = server.address() as AddressInfo;
      resolve(`http://${host.includes(":") ? `[${host}]` : host}:${port}/`);
    });
    if (!live) server.unref();
  });

  const stopSampling = live
    ? every(500, () => {
      source.sample();
      // A client that does not read misses updates instead of piling them up.
      for (const watcher of watchers) if (!watcher.writableNeedDrain) watcher.write(message());
    })
    : undefined;
  const stopListening = run.on("end", ({ stats }) => {
    source.sample(stats);
    return close();
  });

  let closed: Promise<void> | undefined;
  const close = () => closed ??= shutDown();
  async function shutDown(): Promise<void> {
    stopSampling?.();
    stopListening();
    source.stop();
    if (!await listening.catch(() => undefined)) return;
    await finish([...watchers], message());
    await new Promise((resolve) => {
      server.close(resolve);
      server.closeAllConnections();
      for (const socket of sockets) socket.destroy();
    });
  }

  try {
    return { url: await listening, close };
  } catch (cause) {
    await close();
    const { code, message } = cause as Error & { code?: string };
    const why = code === "EADDRINUSE"
      ? "the port is taken. Choose another, or leave it out to get a free one."
      : message;
    throw new ConfigError(`Cannot serve the dashboard on ${hostname}:${port}: ${why}`, { cause });
  }
}

const TEXT = "text/plain; charset=utf-8";
const EVENTS = "text/event-stream";
const HEADERS = { "cache-control": "no-store", "x-content-type-options": "nosniff" };

/** Sends the last view, and waits a moment for it to leave. */
function finish(watchers: ServerResponse[], last: string): Promise<void> {
  const ends = watchers.map((watcher) => new Promise<void>((sent) => watcher.end(last, sent)));
  return within(250, Promise.all(ends));
}

const bare = (host: string): string => host.toLowerCase().replace(/^\[|\]$/g, "");

/** A web page can point its own domain at this address, but cannot choose the `Host` it sends. */
function isOwnHost({ headers, socket }: IncomingMessage, hosts: ReadonlySet<string>): boolean {
  // Any port will do, as a tunnel changes it.
  const host = bare((headers.host ?? "").replace(/:\d+$/, ""));
  return hosts.has(host) || host === socket.localAddress?.replace(/^::ffff:/, "");
}

function check(run: unknown, options: DashboardOptions): Required<DashboardOptions> {
  const refuse = (rule: string, value: unknown) =>
    new ConfigError(`Cannot serve the dashboard: ${rule}, got ${show(value)}`);
  const { stats, on } = Object(run);
  if (typeof stats !== "function" || typeof on !== "function") {
    throw refuse("it takes the run that start() returns", run);
  }
  if (typeof options !== "object" || options === null) {
    throw refuse("its options must be an object such as { port: 8080 }", options);
  }
  const { port = 0, hostname = "127.0.0.1", allowedHosts = [], ...rest } = options;
  const [unknown] = Object.keys(rest);
  if (unknown) throw refuse("its options are port, hostname and allowedHosts", unknown);
  if (!Number.isInteger(port) || port < 0 || port > 65535) {
    throw refuse("port must be an integer from 0 to 65535", port);
  }
  const isName = (name: unknown) => typeof name === "string" && name !== "";
  if (!isName(hostname)) throw refuse("hostname must be a name or an address", hostname);
  if (!Array.isArray(allowedHosts) || !allowedHosts.every(isName)) {
    throw refuse("allowedHosts must be an array of names", allowedHosts);
  }
  return { port, hostname: bare(hostname), allowedHosts };
}
