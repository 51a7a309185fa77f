/** Draws the graph of a batch as text. */
import type { StageOutline } from "../plan/plan.ts";

interface Box {
  name: string;
  shape: StageOutline["kind"] | "end";
  /** How the stage runs. */
  notes: string[];
  /** Which items it takes. */
  takes: string[];
}

interface Arrow {
  from: number;
  to: number;
  label: string;
  /** Not every item goes this way. */
  partial: boolean;
}

export function describe(
  stages: readonly StageOutline[],
  format: "ascii" | "mermaid" | "dot",
): string {
  const draw = { ascii, mermaid, dot }[format];
  const end = (name: string): Box => ({ name, shape: "end", notes: [], takes: [] });
  const boxes = [end("input")];
  const arrows: Arrow[] = [];
  const positions = new Map([["input", 0]]);
  for (const stage of stages) {
    const to = boxes.length;
    const takes = [
      ...stage.queues ? [`queue ${stage.queues.map(printable).join(", ")}`] : [],
      ...stage.conditional ? ["conditional"] : [],
    ];
    for (const name of stage.from) {
      const from = positions.get(name) ?? 0;
      const dealt = stages[from - 1]?.roundRobin ?? false;
      const label = [...stage.joins ? ["join"] : [], ...dealt ? ["in turn"] : [], ...takes];
      arrows.push({ from, to, label: label.join("; "), partial: dealt || takes.length > 0 });
    }
    const from = stage.from.map(printable).join(", ");
    if (stage.joins) takes.unshift(`joins ${from}`);
    else if (stage.from.length > 1) takes.unshift(`merges ${from}`);
    else if (arrows.at(-1)?.from !== to - 1) takes.unshift(`from ${from}`);
    boxes.push({ name: printable(stage.name), shape: stage.kind, notes: notesOf(stage), takes });
    positions.set(stage.name, to);
  }
  const leaves = [...boxes.keys()].filter((box) => !arrows.some(({ from }) => from === box));
  arrows.push(...leaves.map((from) => ({ from, to: boxes.length, label: "", partial: false })));
  return draw([...boxes, end("results")], arrows).join("\n");
}

function notesOf({ kind, node, roundRobin }: StageOutline): string[] {
  const notes: string[] = [];
  if (kind === "filter" || kind === "custom") notes.push(kind);
  if (node.kind === "chunk") {
    const { size, maxWait, maxWeight, by } = node.options;
    notes.push(size === undefined || size === Infinity ? "chunks" : `chunks of ${size}`);
    if (by) notes.push("by key");
    if (maxWait !== undefined) notes.push(`maxWait ${maxWait} ms`);
    if (maxWeight !== undefined && maxWeight !== Infinity) notes.push(`maxWeight ${maxWeight}`);
  } else if (node.kind === "stage") {
    const { workers, isolation, concurrency, adaptive, executor } = node.spec;
    const [one, many] = {
      auto: ["worker", "workers"],
      thread: ["thread", "threads"],
      process: ["process", "processes"],
    }[isolation];
    if (executor) notes.push(`on ${printable(executor.kind)}`);
    if (workers > 0) notes.push(`${workers} ${workers === 1 ? one : many}`);
    if (adaptive) notes.push(`concurrency ${adaptive.min} to ${adaptive.max}`);
    else if (concurrency > 1) notes.push(`concurrency ${concurrency}`);
  }
  return roundRobin ? [...notes, "round-robin"] : notes;
}

/** Spells out the characters that would move the cursor, break the line or turn the text around. */
export function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Cs}\p{Zl}\p{Zp}\p{Bidi_Control}\ufffe\uffff]/gu, (character) => {
    const named = { "\n": "\\n", "\r": "\\r", "\t": "\\t" }[character];
    return named ?? `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  });
}

/** One stage on each line, and one lane for each arrow, as in a commit graph. */
function ascii(boxes: Box[], arrows: Arrow[]): string[] {
  const lanes: (Arrow | undefined)[] = [];
  const rows: [graph: string, box?: Box][] = [];
  const row = (marks: Map<number, string>): string => {
    const [first, last] = [Math.min(...marks.keys()), Math.max(...marks.keys())];
    return Array.from({ length: Math.max(lanes.length, last + 1) }, (_, lane) => {
      const fill = lane >= first && lane < last ? "-" : " ";
      return (marks.get(lane) ?? (lanes[lane] ? "|" : fill)) + fill + fill;
    }).join("").trimEnd();
  };
  const junction = (lane: number, others: number[], corner: string) =>
    row(new Map([[lane, "+"], ...others.map((other) => [other, corner] as const)]));

  for (const [position, box] of boxes.entries()) {
    const [lane = 0, ...merged] = [...lanes.keys()].filter((lane) => lanes[lane]?.to === position);
    if (merged.length > 0) rows.push([junction(lane, merged, "'")]);
    else if (rows.at(-1)?.[1]) rows.push([row(new Map())]);
    for (const other of merged) lanes[other] = undefined;
    rows.push([row(new Map([[lane, "o"]])), box]);

    const [first, ...rest] = arrows.filter(({ from }) => from === position);
    lanes[lane] = first;
    const forks = rest.map((arrow) => {
      let free = lane + 1;
      while (lanes[free]) free++;
      lanes[free] = arrow;
      return free;
    });
    if (forks.length > 0) rows.push([junction(lane, forks, ".")]);
  }
  const graphWidth = Math.max(...rows.map(([graph]) => graph.length));
  const nameWidth = Math.min(32, Math.max(...boxes.map(({ name }) => name.length)));
  return rows.map(([graph, box]) => {
    if (!box) return graph;
    const notes = [box.notes.join(", "), ...box.takes].filter(Boolean).join("; ");
    return `${graph.padEnd(graphWidth)}  ${box.name.padEnd(nameWidth)}  ${notes}`.trimEnd();
  });
}

const linesOf = ({ name, notes }: Box): string[] =>
  notes.length ? [name, notes.join(", ")] : [name];

/** Mermaid takes any line with "direction LR" in it for that statement, even inside quotes. */
const MERMAID_SYNTAX = /[^\p{L}\p{N} ,_/-]|(?<![\p{L}\p{N}])_|(?<=direction) /giu;

function mermaid(boxes: Box[], arrows: Arrow[]): string[] {
  const quote = (...lines: string[]) =>
    `"${
      lines.map((line) => line.replace(MERMAID_SYNTAX, (c) => `#${c.codePointAt(0)};`)).join(
        "<br/>",
      )
    }"`;
  const brackets = {
    end: ["([", "])"],
    stage: ["[", "]"],
    filter: ["{{", "}}"],
    chunk: ["[[", "]]"],
    custom: ["[/", "/]"],
  };
  return [
    "flowchart TD",
    ...boxes.map((box, id) => `  n${id}${brackets[box.shape].join(quote(...linesOf(box)))}`),
    ...arrows.map(({ from, to, label, partial }) =>
      `  n${from} ${partial ? "-.->" : "-->"}${label && `|${quote(label)}|`} n${to}`
    ),
  ];
}

function dot(boxes: Box[], arrows: Arrow[]): string[] {
  // Graphviz reads both backslash escapes and HTML entities in a label.
  const quote = (...lines: string[]) =>
    `"${lines.map((line) => line.replace(/["\\]/g, "\\$&").replaceAll("&", "&amp;")).join("\\n")}"`;
  const shapes = { end: "oval", stage: "box", filter: "hexagon", chunk: "box3d", custom: "cds" };
  return [
    "digraph batch {",
    ...boxes.map((box, id) =>
      `  n${id} [label=${quote(...linesOf(box))}, shape=${shapes[box.shape]}];`
    ),
    ...arrows.map(({ from, to, label, partial }) => {
      const style = [label && `label=${quote(label)}`, partial && "style=dashed"].filter(Boolean);
      return `  n${from} -> n${to}${style.length > 0 ? ` [${style.join(", ")}]` : ""};`;
    }),
    "}",
  ];
}
