/**
 * Calls to loopback services that push back, beside p-map with p-retry, and Bottleneck. The scenarios
 * mostly wait, so they run side by side. Usage: services.js [ITEMS [ROUNDS]]
 */
import { once } from "node:events";
import { createServer } from "node:http";
import process from "node:process";
import Bottleneck from "bottleneck";
import pMap from "p-map";
import pRetry from "p-retry";
import { batch } from "../../dist/mod.js";

const count = Number(process.argv[2] ?? 800);
const rounds = Number(process.argv[3] ?? 1);
const LATENCY = 150;
const WINDOW = 1000;
const ATTEMPTS = 8;
/** What the others get where the service's capacity is not known. */
const GUESS = 32;
/** A contender that takes longer is stopped, and its unfinished items count as failed. */
const PATIENCE = 17 * count;

const sleep = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
const range = (length) => Array.from({ length }, (_, n) => n);
const tokensOf = (n) => 10 + n * 37 % 81;
const hostOf = (n) => n % 50;

/** A sliding window. It gives the milliseconds until there is room for a weight, and a way to use it. */
function slidingWindow(most) {
  let used = [];
  return {
    wait(weight, now) {
      used = used.filter(({ at }) => at > now - WINDOW);
      let over = used.reduce((sum, each) => sum + each.weight, weight - most);
      return over <= 0 ? 0 : used.find((each) => (over -= each.weight) <= 0).at + WINDOW - now;
    },
    use: (weight, at) => used.push({ weight, at }),
  };
}

/** A service gives `{ latency }` for a call that it takes, and `{ wait }` for one that it refuses. */
function metered() {
  const [requests, tokens] = [slidingWindow(100), slidingWindow(4500)];
  return (n, now) => {
    const wait = Math.max(requests.wait(1, now), tokens.wait(tokensOf(n), now));
    if (wait > 0) return { wait };
    requests.use(1, now);
    tokens.use(tokensOf(n), now);
    return { latency: LATENCY };
  };
}

const meteredTime = (Math.ceil(range(count).reduce((sum, n) => sum + tokensOf(n), 0) / 4500) - 1) *
    WINDOW + LATENCY;
const PHASE = 4.5 * count;
const CAPACITIES = [40, 10, 80];

/** Host 0 takes two calls in a window. Only the other hosts are timed. */
const hosts = (inputs) => ({
  items: inputs.length,
  inputs,
  service() {
    const requests = slidingWindow(2);
    return (n, now) => {
      const wait = hostOf(n) === 0 ? requests.wait(1, now) : 0;
      if (hostOf(n) === 0 && wait === 0) requests.use(1, now);
      return wait > 0 ? { wait } : { latency: LATENCY };
    };
  },
  timed: (n) => hostOf(n) !== 0,
  shortest: Math.ceil(0.98 * count / GUESS) * LATENCY,
  millrace: {
    concurrency: GUESS,
    retry: ATTEMPTS,
    rateLimit: { count: 20, per: 1000, key: hostOf },
  },
  key: hostOf,
});

const scenarios = {
  "limits known": {
    items: count,
    service: metered,
    shortest: meteredTime,
    // The window is longer than the service's by the jitter of the way there.
    millrace: {
      concurrency: 100,
      retry: ATTEMPTS,
      rateLimit: [{ count: 100, per: 1050 }, { count: 4500, per: 1050, weight: tokensOf }],
    },
    bottleneck: {
      reservoir: 4500,
      reservoirRefreshAmount: 4500,
      reservoirRefreshInterval: 1000,
      minTime: 10,
    },
    weight: tokensOf,
  },
  "limits unknown": {
    items: count,
    service: metered,
    shortest: meteredTime,
    millrace: { concurrency: "auto", retry: ATTEMPTS },
  },
  "capacity 40, 10, 80": {
    items: Math.round(130 * PHASE / LATENCY),
    service: () => (_, now, busy) =>
      busy < CAPACITIES[Math.min(2, Math.floor(now / PHASE))] ? { latency: LATENCY } : { wait: 0 },
    shortest: 3 * PHASE,
    // The share of the capacity that was on offer in this time.
    share: (done, time) => done * LATENCY / (50 * PHASE + 80 * (time - 2 * PHASE)),
    millrace: { concurrency: "auto", retry: ATTEMPTS },
  },
  "queue above 30": {
    items: 2.5 * count,
    service() {
      const free = range(30).map(() => 0);
      return (_, now) => {
        free.push(Math.max(now, free.shift()) + LATENCY);
        return { latency: free.at(-1) - now };
      };
    },
    shortest: Math.ceil(2.5 * count / 30) * LATENCY,
    millrace: { concurrency: "auto" },
  },
  "49 hosts beside a throttled one": hosts(range(count)),
  "the 49 hosts alone": hosts(range(count).filter((n) => hostOf(n) !== 0)),
};

const contenders = {
  millrace: (items, call, { millrace }, signal) =>
    batch().stage(call, millrace).run(items, { signal }),
  "p-map, p-retry": (items, call, _, signal) =>
    pMap(items, (n) =>
      pRetry(() => call(n), {
        retries: ATTEMPTS - 1,
        minTimeout: 100,
        signal,
        onFailedAttempt: ({ error }) => sleep(Number(error.headers?.get("retry-after-ms") ?? 0)),
      }).catch(() => {}), { concurrency: GUESS, signal }),
  Bottleneck(items, call, { bottleneck, weight = () => 1, key }) {
    const retrying = (limiter) => {
      limiter.on("failed", (error, { retryCount }) => {
        if (retryCount >= ATTEMPTS - 1) return undefined;
        return Number(error.headers?.get("retry-after-ms")) || 100 * 2 ** retryCount;
      });
      return limiter;
    };
    const all = new Bottleneck(bottleneck ?? { maxConcurrent: GUESS });
    const group = new Bottleneck.Group({ minTime: 50 });
    group.on("created", (limiter) => retrying(limiter).chain(all));
    if (!key) retrying(all);
    return Promise.allSettled(
      items.map((n) =>
        (key ? group.key(`${key(n)}`) : all).schedule({ weight: weight(n) }, call, n)
      ),
    );
  },
};

async function measure(scenario, contender) {
  const { items, inputs = range(items), shortest, timed = () => true, key = () => 0 } = scenario;
  const service = scenario.service();
  let began = NaN;
  const now = () => performance.now() - began;
  const seen = { calls: 0, refused: 0, early: 0, done: 0, latency: 0, time: 0 };
  let busy = 0;
  const server = createServer(async (request, response) => {
    if (Number.isNaN(began)) return response.end(await sleep(LATENCY));
    const { wait, latency } = service(Number(request.url.slice(1)), now(), busy);
    if (latency === undefined) {
      return response.writeHead(429, wait ? { "retry-after-ms": Math.ceil(wait) } : {}).end();
    }
    busy++;
    await sleep(latency);
    busy--;
    response.end("ok");
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const origin = `http://127.0.0.1:${server.address().port}`;
  // Opening connections would delay the first calls by a large part of so short a window.
  await Promise.all(range(100).map(async () => await (await fetch(origin)).text()));
  await sleep(2 * LATENCY);
  began = performance.now();
  const signal = AbortSignal.timeout(PATIENCE);
  const blockedUntil = new Map();

  async function call(n) {
    if (signal.aborted) return;
    const start = now();
    seen.calls++;
    if (start < blockedUntil.get(key(n)) - 1) seen.early++;
    const response = await fetch(`${origin}/${n}`);
    await response.text();
    if (!response.ok) {
      const { status, headers } = response;
      const until = now() + Number(headers.get("retry-after-ms"));
      blockedUntil.set(key(n), Math.max(until, blockedUntil.get(key(n)) ?? 0));
      seen.refused++;
      throw Object.assign(new Error(`HTTP ${status}`), { status, headers });
    }
    seen.done++;
    seen.latency += now() - start;
    if (timed(n)) seen.time = now();
  }

  await Promise.race([contender(inputs, call, scenario, signal), once(signal, "abort")])
    .catch((error) => signal.aborted || Promise.reject(error));
  server.close();
  const { calls, refused, early, done, latency, time } = seen;
  const share = scenario.share?.(done, time) ?? shortest / time * done / items;
  return `${(time / 1000).toFixed(1)} s, ${(100 * share).toFixed(0)}% of the best rate, ` +
    `${items - done} failed or unfinished, ${(100 * refused / calls).toFixed(1)}% refused, ` +
    `${early} inside a Retry-After, latency ${(latency / done / LATENCY).toFixed(2)}x`;
}

for (let round = 0; round < rounds; round++) {
  for (const [name, contender] of Object.entries(contenders)) {
    const lines = await Promise.all(
      Object.entries(scenarios).map(async ([title, scenario]) =>
        `  ${title}: ${await measure(scenario, contender)}`
      ),
    );
    console.log([name, ...lines].join("\n"));
  }
}
// Bottleneck's timers would keep the process alive.
process.exit(0);
