/** The rule for every option. */
import { isUrl } from "../util/realm.ts";
import { isPool } from "./pool.ts";
import {
  callback,
  count,
  delay,
  either,
  flag,
  isRecord,
  limit,
  numeric,
  oneOf,
  oneOrMany,
  period,
  positive,
  record,
  required,
  rule,
  type Rules,
  shareable,
  signal,
  text,
  texts,
  timeout,
} from "./rules.ts";

const queueSize = rule(
  "a positive integer, or 0 or Infinity for no limit",
  (n) => n === 0 || limit.holds(n),
);

const isolation = oneOf("thread", "process", "auto");
const auto = rule('"auto"', (value) => value === "auto");
const workerCount = either(count, auto);
const workerMemory = numeric("a positive number of megabytes", (n) => n > 0 && n < Infinity);

export const POOL: Rules = {
  size: workerCount,
  isolation,
  idleTimeout: rule(delay.says, (n) => n === Infinity || delay.holds(n)),
  recycle: limit,
  maxMemory: workerMemory,
  env: rule(
    "an object of strings by name",
    (env) => isRecord(env) && Object.values(env).every((value) => typeof value === "string"),
  ),
};

export const BREAKER: Rules = { threshold: count, cooldown: delay };

export const CACHE: Rules = { ttl: positive, maxSize: limit, maxMemory: positive, key: callback };

export const RATE_LIMIT: Rules[string] = oneOrMany(shareable("rateLimit", {
  count: required(count),
  per: required(period),
  weight: callback,
  key: callback,
}));

const RETRY: Rules = {
  attempts: limit,
  backoff: oneOf("exponential", "linear", "constant"),
  delay: either(delay, callback),
  maxDelay: delay,
  jitter: either(flag, numeric("a number from 0 to 1", (n) => n >= 0 && n <= 1)),
  when: callback,
};

const STAGE_DEFAULTS: Rules = {
  concurrency: either(limit, either(auto, record({ min: count, max: count }))),
  queueSize,
  timeout: either(timeout, callback),
  retry: either(limit, record(RETRY)),
  isolation,
  workers: rule(
    workerCount.says,
    (value) => value === 0 || workerCount.holds(value) || isPool(value),
  ),
};

const GRAPH: Rules = {
  name: text,
  from: either(text, texts),
  needs: texts,
  when: callback,
  queues: either(text, texts),
  fanOut: oneOf("broadcast", "round-robin"),
};

export const STAGE: Rules = {
  ...GRAPH,
  ...STAGE_DEFAULTS,
  capture: rule("an object of values by name", isRecord),
  setup: callback,
  teardown: callback,
  recycle: limit,
  maxMemory: workerMemory,
  compress: flag,
  key: callback,
  perKey: limit,
  breaker: shareable("breaker", BREAKER),
  fallback: callback,
  rateLimit: RATE_LIMIT,
  cache: shareable("cache", CACHE),
  executor: rule(
    "an executor such as bullmq(…)",
    (value) => isRecord(value) && callback.holds(value.create) && callback.holds(value.check),
  ),
};

export const CHUNK: Rules = {
  ...GRAPH,
  size: limit,
  maxWait: delay,
  by: callback,
  maxHeld: limit,
  weight: callback,
  maxWeight: positive,
  queueSize,
};

export const PIPE: Rules = { ...GRAPH, queueSize };

export const LISTENERS: Rules = {
  start: callback,
  end: callback,
  stageStart: callback,
  stageEnd: callback,
  result: callback,
  failure: callback,
  retry: callback,
  breaker: callback,
  workerStart: callback,
  workerExit: callback,
  listenerError: callback,
};

export const RUN: Rules = {
  name: text,
  ordered: flag,
  signal,
  maxFailures: limit,
  queueMemory: numeric("a positive number of megabytes, or Infinity", (n) => n > 0),
  inline: flag,
  keep: flag,
  on: record(LISTENERS),
  progress: flag,
  log: either(
    flag,
    rule(
      "a logger with info, warn and error",
      (log) => isRecord(log) && [log.info, log.warn, log.error].every(callback.holds),
    ),
  ),
  handleSignals: either(flag, record({ drain: flag })),
  deadLetters: either(flag, record({ max: limit })),
  store: rule(
    "the path of a file",
    (path) => text.holds(path) || isUrl(path) && path.protocol === "file:",
  ),
  id: callback,
};

export const BATCH: Rules = { ...RUN, ...STAGE_DEFAULTS };

export const PUSH: Rules = {
  priority: numeric("a finite number", Number.isFinite),
  timeout,
  signal,
  id: text,
};

export const STOP: Rules = {
  drain: flag,
  timeout: rule(delay.says, (n) => n === Infinity || delay.holds(n)),
};

/** The attempts in all that a `retry` option allows. */
export function attemptsOf(retry: number | { attempts?: number | undefined } = 1): number {
  return typeof retry === "number" ? retry : retry.attempts ?? 3;
}
