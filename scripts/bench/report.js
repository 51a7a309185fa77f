// Turns samples into figures and Markdown tables.
import { cases } from "./cases.js";

export const titles = { deno: "Deno", bun: "Bun", node: "Node" };

function median(samples, field) {
  if (!samples?.length || samples.some((sample) => !sample.ms)) {
    return undefined;
  }
  const sorted = samples.map((sample) => sample[field]).sort((a, b) => a - b);
  return (sorted[sorted.length >> 1] + sorted[(sorted.length - 1) >> 1]) / 2;
}

/** A row's target may differ by runtime. */
const targetOn = (runtime, must) => must[runtime] ?? must;

function figure({ kind = "speed", against, must: targets }, runtime, subject, samples = {}) {
  const must = targetOn(runtime, targets);
  const field = kind === "memory" ? "memory" : "ms";
  const ours = median(samples[subject], field);
  const [best] = against.map((name) => ({
    name,
    value: median(samples[name], field),
  }))
    .filter(({ value }) => value !== undefined).sort((a, b) => a.value - b.value);
  if (ours === undefined || !best) return undefined;
  const theirs = best.value;
  const value = kind === "speed" ? theirs / ours : kind === "extra" ? ours - theirs : ours / theirs;
  return {
    value,
    must,
    peer: best.name,
    met: kind === "speed" ? value >= must : value <= must,
  };
}

/** Each measured row, with `figures` by runtime. */
export function rows(results) {
  return Object.entries(cases).filter(([name]) => results[name]).flatMap((
    [name, measured],
  ) =>
    measured.rows.map((row) => ({
      kind: "speed",
      ...row,
      internal: measured.internal,
      real: measured.real,
      items: Object.values(results[name])[0].items,
      figures: Object.fromEntries(
        Object.keys(titles).map((runtime) => [
          runtime,
          figure(row, runtime, measured.contenders[0], results[name][runtime]?.samples),
        ]),
      ),
    }))
  );
}

const count = (n) => n.toLocaleString("en-US");
export const round = (n) => n.toFixed(n >= 100 ? 0 : n >= 10 ? 1 : 2);

function table(head, body) {
  return [head, head.map(() => "---"), ...body]
    .map((cells) => `| ${cells.map((cell) => cell.replaceAll("|", "\\|")).join(" | ")} |`).join(
      "\n",
    );
}

function summaryOf(chosen) {
  const body = chosen.map(({ title, items, kind, against, rival, must, aim, figures }) => {
    const unit = kind === "extra" ? " ms more" : "×";
    const bound = kind === "speed" ? "≥" : "≤";
    const targets = new Set(Object.keys(titles).map((runtime) => targetOn(runtime, must)));
    const namesWinner = against.length > 1 && !rival;
    return [
      title,
      count(items),
      namesWinner ? "the fastest peer" : rival ?? against[0],
      `${bound} ${[...targets].join(" or ")}${unit}${aim ? ` (${aim}${unit})` : ""}`,
      ...Object.values(figures).map((figure) => {
        if (!figure) return "–";
        const peer = namesWinner ? ` ${figure.peer}` : "";
        return `${round(figure.value)}${unit}${peer}${figure.met ? "" : ", **missed**"}`;
      }),
    ];
  });
  return table(["Case", "Items", "Against", "Target (aim)", ...Object.values(titles)], body);
}

/** A table each for the real jobs, the overhead and the fast paths. */
export function summary(results) {
  const parts = new Map();
  for (const row of rows(results)) {
    const part = row.internal ? "Fast paths" : row.real ? "Real jobs" : "Overhead";
    parts.set(part, [...parts.get(part) ?? [], row]);
  }
  return [...parts].map(([part, chosen]) => `${part}:\n\n${summaryOf(chosen)}`).join("\n\n");
}

/** What millrace and its rival use in the real jobs. */
export function resources(results) {
  const body = Object.entries(cases).filter(([name, { once }]) => once && results[name]).flatMap((
    [name, { rows: [row] }],
  ) =>
    ["millrace", "piscina"].map((contender) => [
      name,
      contender,
      ...Object.keys(titles).map((runtime) => {
        const all = results[name][runtime]?.samples;
        const best = contender === "piscina" && figure(row, runtime, "millrace", all)?.peer;
        const samples = all?.[best || contender];
        const [cpu, caller, memory] = ["cpu", "callerCpu", "memory"].map((field) =>
          median(samples, field)
        );
        return cpu === undefined
          ? "–"
          : `${round(cpu / 1000)} s, ${Math.round(100 * caller / cpu)}%, ${
            Math.round(memory / 1e6)
          } MB`;
      }),
    ])
  );
  return `Processor time, the calling thread's share of it, and peak memory:\n\n${
    table(["Case", "Contender", ...Object.values(titles)], body)
  }`;
}

/** The contender that is an earlier commit's millrace. */
export const BASELINE = "baseline";

/** A row is marked only if every sample of one build is beyond every sample of the other. */
export function comparison(results, commit) {
  const compared = Object.keys(cases).filter((name) =>
    results[name] && !cases[name].internal && !cases[name].real
  );
  const body = compared.map((name) => [
    name,
    ...Object.keys(titles).map((runtime) => {
      const { millrace: now, [BASELINE]: then } = results[name][runtime]?.samples ?? {};
      const ratio = median(now, "ms") / median(then, "ms");
      if (Number.isNaN(ratio)) return "–";
      const range = (samples) =>
        [Math.min, Math.max].map((end) => end(...samples.map(({ ms }) => ms)));
      const [[least, most], [leastThen, mostThen]] = [range(now), range(then)];
      const mark = least > mostThen ? ", **slower**" : most < leastThen ? ", faster" : "";
      return `${round(ratio)}× (${round(leastThen)}–${round(mostThen)} ms then)${mark}`;
    }),
  ]);
  return `Median time over that of ${commit}:\n\n${
    table(["Case", ...Object.values(titles)], body)
  }`;
}

function rate(perSecond) {
  if (perSecond >= 1e6) return `${round(perSecond / 1e6)}M/s`;
  return perSecond >= 1e3 ? `${round(perSecond / 1e3)}k/s` : `${round(perSecond)}/s`;
}

export function details(results) {
  const body = Object.entries(cases).filter(([name]) => results[name]).flatMap((
    [name, measured],
  ) =>
    measured.contenders.map((contender) => [
      name,
      contender,
      ...Object.keys(titles).map((runtime) => {
        const { items, samples: { [contender]: samples } = {} } = results[name][runtime] ?? {};
        if (!samples) return "–";
        if (samples.at(-1).error) return `cannot run: ${samples.at(-1).error}`;
        if (samples[0].behind) {
          return `${round(samples[0].behind)}× the winner's time in the heat`;
        }
        const ms = median(samples, "ms");
        const times = samples.map((sample) => sample.ms);
        const time = `${round(ms)} ms (${round(Math.min(...times))}–${round(Math.max(...times))})`;
        if (measured.rows[0].kind === "memory") {
          return `${time}, ${round(median(samples, "memory") / 1e6)} MB`;
        }
        return measured.fixed ? time : `${time}, ${rate(items / ms * 1000)}`;
      }),
    ])
  ).filter((cells) => cells.slice(2).some((cell) => cell !== "–"));
  return `Median time, with the least and the most:\n\n${
    table(["Case", "Contender", ...Object.values(titles)], body)
  }`;
}
