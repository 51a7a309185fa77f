/** Draws a scenario from a seed: a graph, its options, its faults and the way it is run. */
import { range } from "../support/test.ts";

/** The odds of each option in a scenario. */
const USUAL_ODDS = {
  live: 0.4,
  ordered: 0.55,
  branches: 0.35,
  chunk: 0.25,
  maxFailures: 0.15,
  transfer: 0.25,
  cancellations: 0.5,
  itemTimeouts: 0.35,
  priorities: 0.3,
  workers: 0.5,
  generator: 0.25,
  waits: 0.5,
  concurrent: 0.5,
  key: 0.25,
  retry: 0.3,
  timeout: 0.15,
  deaths: 0.25,
  laterPlain: 0.7,
  lineLength: 1,
};

/** Some options seldom meet by chance, so the seeds take turns at odds that bring them together. */
const THEMES = Object.entries({
  "anything": {},
  "keyed generators": {
    key: 0.8,
    generator: 0.7,
    workers: 0.7,
    concurrent: 0.25,
    ordered: 0.8,
    branches: 0.2,
  },
  "abandoned calls": { live: 0.8, key: 0.8, waits: 0.9, cancellations: 0.8, itemTimeouts: 0.7 },
  "cut-off": { maxFailures: 1, workers: 0.65, chunk: 0.45, key: 0.1, timeout: 0.05 },
  "moved buffers": { transfer: 1, branches: 0.7, live: 0.6, workers: 0.7, retry: 0.15 },
  "fast paths": { live: 0, branches: 0.1, maxFailures: 0.3, plain: true },
});

/** By the seed's remainder of 11, how worker stages share their workers. Under the others they do not. */
const SHARING = { 7: "pool", 8: "chain" };
const SHARING_ODDS = {
  pool: { workers: 0.85, lineLength: 2 },
  chain: {
    workers: 1,
    lineLength: 2,
    live: 0.4,
    itemTimeouts: 0.2,
    cancellations: 0.2,
    maxFailures: 0,
    branches: 0.15,
    transfer: 0.1,
    plain: true,
    laterPlain: 0.9,
  },
};

function randomOf(seed) {
  let state = Math.imul(seed, 0x9e3779b1);
  function next() {
    state = state + 0x6d2b79f5 | 0;
    let bits = Math.imul(state ^ state >>> 15, state | 1);
    bits ^= bits + Math.imul(bits ^ bits >>> 7, bits | 61);
    return ((bits ^ bits >>> 14) >>> 0) / 2 ** 32;
  }
  const between = (least, most) => least + Math.floor(next() * (most - least + 1));
  return {
    between,
    chance: (odds) => next() < odds,
    pick: (...choices) => choices[between(0, choices.length - 1)],
  };
}

export function drawScenario(seed) {
  const random = randomOf(seed);
  const { between, chance, pick } = random;
  const [theme, bias] = THEMES[seed % THEMES.length];
  const sharing = SHARING[seed % 11];
  const odds = { ...USUAL_ODDS, ...bias, ...SHARING_ODDS[sharing] };
  const live = chance(odds.live);
  const inputs = between(2000, 2800);
  const scenario = {
    seed,
    theme,
    sharing,
    inputs,
    // The inputs before this one are cheap, so the run is at full speed when the trouble starts.
    troubleAt: between(inputs >> 1, inputs - 300),
    source: live ? "live" : pick("array", "iterator", odds.plain ? "array" : "async"),
    reader: live ? pick("results", "stream") : pick("run", "run", "stream", "drain"),
    ordered: chance(odds.ordered),
    // Room for one item, or for some dozens.
    queueMemory: [0.00001, 0.01][seed % 6],
    maxFailures: chance(odds.maxFailures) ? pick(1, 1, 2, 3) : undefined,
    transfer: chance(odds.transfer),
    fastPaths: pick(true, false, undefined, odds.plain),
    deadLetters: live && chance(0.6),
    awaitsPushes: live && chance(0.7),
    submitEvery: live ? pick(0, 1, 3, 10) : 0,
    itemTimeouts: new Map(),
    cancellations: new Map(),
  };
  // Priority changes which inputs count as later ones, so it is not drawn with a cut-off.
  scenario.priorities = live && !scenario.maxFailures && chance(odds.priorities);

  scenario.stages = drawGraph(scenario, odds, random).map((node, position) =>
    drawStage(node, position, scenario, odds, random)
  );
  if (sharing) shareWorkers(scenario, random);
  drawFaults(scenario, odds, random);
  return scenario;
}

/** Gives all worker stages workers of one kind and number, as a pool has and a chain needs. */
function shareWorkers(scenario, { chance }) {
  const inWorkers = scenario.stages.filter(({ workers }) => workers > 0);
  const chains = scenario.sharing === "chain";
  scenario.pooled = inWorkers.length > 0 && (!chains || chance(0.5));
  if (chains) {
    scenario.fastPaths = true;
    // No chain begins with a filter.
    inWorkers[0].filter = false;
  }
  for (const stage of inWorkers) {
    stage.workers = inWorkers[0].workers;
    stage.place = scenario.pooled ? inWorkers[0].place : "thread";
    if (chains) stage.queueSize = undefined;
  }
}

/** The stages whose calls may run in the same worker as this one's, itself included. */
export function stagesBeside({ sharing, stages }, stage) {
  return sharing && stage.workers > 0 ? stages.filter(({ workers }) => workers > 0) : [stage];
}

function drawGraph(scenario, odds, { between, chance, pick }) {
  const shape = scenario.shape = chance(odds.branches) ? pick("broadcast", "join") : "line";
  const nodes = [];
  const last = () => nodes.at(-1)?.name ?? "input";
  const length = shape === "line" ? between(odds.lineLength, 3) : between(0, 1);
  for (const i of range(length)) nodes.push({ name: `step${i + 1}`, from: last() });
  if (shape !== "line") {
    const branch = { from: last(), joined: shape === "join" };
    nodes.push({ name: "left", ...branch }, { name: "right", ...branch });
  }
  if (shape === "join") nodes.push({ name: "join", needs: ["left", "right"] });
  if (shape !== "broadcast" && chance(odds.chunk)) {
    const chunk = {
      size: pick(3, 16, 100),
      maxWait: pick(undefined, undefined, 0, 5),
      groups: pick(1, 1, 3),
    };
    nodes.push({ name: "save", from: last(), chunk });
  }
  return nodes;
}

function drawStage(node, position, scenario, odds, { between, chance, pick }) {
  const stage = { ...node, salt: between(1, 1e6), faults: new Map(), bursts: new Map() };
  const plain = odds.plain && (position === 0 || chance(odds.laterPlain));
  stage.place = chance(odds.workers) ? pick("thread", "thread", "process") : "main";
  stage.workers = stage.place === "main" ? 0 : pick(1, 1, 2, 2, 3);
  stage.concurrency = !plain && chance(odds.concurrent) ? pick(2, 3, 8) : 1;
  stage.queueSize = chance(0.4) ? pick(1, 4, 50, 50, 400, 400) : undefined;
  stage.waits = !plain && chance(odds.waits);
  // Only one branch of a join generates, so that its values tell the join's calls apart.
  const mayGenerate = !plain && !node.chunk && !(node.joined && node.name === "right");
  if (mayGenerate && chance(odds.generator)) stage.generator = pick("declared", "returned");
  else if (!node.chunk && !node.needs) stage.filter = chance(0.2);
  if (!plain && !node.chunk && chance(odds.key)) stage.keys = pick(3, 12, 40, 40, 1500);
  if (!plain && chance(odds.retry)) stage.attempts = pick(2, 3);
  if (!plain && chance(odds.timeout)) stage.timeout = 200;
  if (!scenario.maxFailures) stage.failEvery = pick(0, 0, 23, 301);
  const from = scenario.troubleAt + between(-3, 3);
  if (chance(0.75)) {
    stage.slow = { from, to: from + between(10, 30), firstMs: pick(5, 60, 60), ms: pick(1, 1, 3) };
  }
  if (stage.generator) {
    for (const _ of range(pick(0, 1, 2, 2))) {
      stage.bursts.set(from + between(4, 20), pick(300, 2500, 4000));
    }
  }
  return stage;
}

/**
 * A fault strikes the first `times` attempts at one input in one stage:
 *
 * - `throw` throws, in a generator after `after` values;
 * - `exit` and `kill` end the worker;
 * - `overrun` lasts until its timeout, and `hang` until the item is cancelled. Either one `blocks`
 *   its worker, or waits for its signal and then goes on for `linger` ms.
 */
function drawFaults(scenario, odds, { between, chance, pick }) {
  const { stages, inputs, troubleAt, itemTimeouts, cancellations } = scenario;
  const live = scenario.source === "live";
  const nearTrouble = () => troubleAt + between(-4, 20);
  const anywhere = () => chance(0.6) ? nearTrouble() : between(0, inputs - 1);
  const times = () => pick(1, 1, Infinity);
  const canStall = stages.filter((stage) => stage.waits || stage.workers > 0);
  const stall = (stage) => ({
    blocks: stage.workers > 0 && (!stage.waits || chance(0.25)),
    linger: pick(0, 40, 40, 150),
  });

  for (const stage of stages) {
    for (const _ of range(between(0, scenario.maxFailures ? 1 : 4))) {
      const after = stage.generator ? pick(0, 1, 2) : 0;
      const input = scenario.maxFailures ? nearTrouble() : anywhere();
      stage.faults.set(input, { kind: "throw", times: after > 0 ? Infinity : times(), after });
    }
    if (stage.workers > 0 && chance(odds.deaths)) {
      for (const _ of range(between(1, 2))) {
        const kind = stage.place === "process" ? pick("exit", "kill") : "exit";
        stage.faults.set(anywhere(), { kind, times: times() });
      }
    }
    if (stage.timeout && canStall.includes(stage)) {
      stage.faults.set(anywhere(), { kind: "overrun", times: times(), ...stall(stage) });
    }
  }

  for (const i of range(scenario.maxFailures ?? 0)) {
    pick(...stages).faults.set(troubleAt - 2 * i, { kind: "throw", times: Infinity, after: 0 });
  }

  if (live && canStall.length > 0 && chance(odds.itemTimeouts)) {
    for (const _ of range(between(1, 2))) {
      const [stage, input] = [pick(...canStall), anywhere()];
      itemTimeouts.set(input, pick(30, 60));
      stage.faults.set(input, { kind: "overrun", times: times(), ...stall(stage) });
    }
  }

  if (live && chance(odds.cancellations)) {
    for (const _ of range(between(2, 12))) cancellations.set(anywhere(), pick("before", 0, 3, 20));
    // An item in a closed chunk goes on with the chunk, so no signal would end a call that hangs there.
    const canHang = canStall.filter((stage) => !stage.chunk);
    for (const _ of range(canHang.length > 0 ? between(1, 2) : 0)) {
      const [stage, input] = [pick(...canHang), anywhere()];
      cancellations.set(input, "running");
      stage.faults.set(input, { kind: "hang", times: Infinity, ...stall(stage) });
    }
  }
}

export function priorityOf(scenario, input) {
  return scenario.priorities && input % 7 === 3 ? 1 + input % 3 : 0;
}

export function isSubmitted(scenario, input) {
  return scenario.submitEvery > 0 && input % scenario.submitEvery === 0;
}

/** The scenario as text, with a line for the run and one for each stage. */
export function describe({ stages, ...run }) {
  const readable = (_, value) =>
    value instanceof Map ? Object.fromEntries(value) : value === Infinity ? "all" : value;
  return [run, ...stages].map((part) => JSON.stringify(part, readable).replaceAll('"', ""))
    .join("\n");
}
