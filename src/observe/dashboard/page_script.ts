/** The script of the dashboard's page. Names and messages enter the document as text nodes only. */
export const SCRIPT: string = `
const $ = (id) => document.getElementById(id);
const fill = (node, attributes, children) => {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
};
const html = (tag, attributes, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const count = (n) => n.toLocaleString("en");
const short = (n) => n.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 3 });
const rate = (n) => short(n) + "/s";
const percent = (share) => Math.round(share * 100) + "%";
const clip = (text, n) => [...text].length > n ? [...text].slice(0, n - 1).join("") + "…" : text;
function time(ms) {
  if (ms === 0) return "0";
  if (ms < 1) return Math.round(ms * 1000) + " µs";
  if (ms < 1000) return short(ms) + " ms";
  if (ms < 60000) return (ms / 1000).toFixed(1) + " s";
  if (ms < 3600000) return Math.floor(ms / 60000) + " min " + Math.floor(ms / 1000) % 60 + " s";
  return Math.floor(ms / 3600000) + " h " + Math.floor(ms / 60000) % 60 + " min";
}
const place = ({ workers, isolation }) =>
  !workers ? isolation
    : workers + " " + isolation + (workers === 1 ? "" : isolation === "process" ? "es" : "s");

// Leaves a table alone while it is unchanged, so that its text can be selected.
const tables = new Map();
function table(id, titles, rows) {
  const key = JSON.stringify(rows);
  if (tables.get(id) === key) return;
  tables.set(id, key);
  const row = (tag, cells) => html("tr", {}, ...cells.map((cell, i) => html(tag, { "data-title": titles[i] }, cell)));
  $(id).replaceChildren(row("th", titles), ...rows.map((cells) => row("td", cells)));
  $(id).parentNode.hidden = rows.length === 0;
}

const BOX = { width: 168, end: 72, height: 92, across: 32, down: 16 };
const TIP = "m -6 -4 l 6 4 l -6 4";

// Columns by depth. An arrow that skips a column gets a place in it, and so passes no box.
function layOut(stages) {
  const source = { end: "source", depth: 0, from: [] };
  const named = new Map([["input", source]]);
  const nodes = [source];
  const add = (node, parents) => {
    node.depth = Math.max(...parents.map((parent) => parent.depth)) + 1;
    node.from = parents.map((parent) => {
      parent.read = true;
      while (parent.depth < node.depth - 1) {
        nodes.push(parent = { through: true, read: true, depth: parent.depth + 1, from: [parent] });
      }
      return parent;
    });
    nodes.push(node);
    return node;
  };
  stages.forEach((stage, position) => {
    const parents = stage.from.map((name) => named.get(name) ?? source);
    named.set(stage.name, add({ stage, position }, parents));
  });
  const { depth } = add({ end: "reader" }, nodes.filter((node) => !node.read));

  const columns = Array.from({ length: depth + 1 }, (_, i) => nodes.filter((n) => n.depth === i));
  const size = (node) => node.stage ? BOX.height : node.end ? 36 : 12;
  const tall = (column) => column.reduce((sum, node) => sum + size(node) + BOX.down, -BOX.down);
  const height = Math.max(...columns.map(tall)) + 4;
  const pull = (node) => node.from.reduce((sum, { y }) => sum + y, 0) / node.from.length;
  let x = 2;
  for (const column of columns) {
    const width = column[0].end ? BOX.end : BOX.width;
    let top = (height - tall(column)) / 2;
    for (const node of column.sort((a, b) => pull(a) - pull(b))) {
      Object.assign(node, { x, width, top, height: size(node), y: top + size(node) / 2 });
      top += size(node) + BOX.down;
    }
    x += width + BOX.across;
  }
  const edges = nodes.flatMap((node) => node.from.map((from) => {
    const [start, middle] = [from.x + from.width, node.x - BOX.across / 2];
    const tip = node.through ? ["h", node.width] : [TIP];
    return ["M", start, from.y, "C", middle, from.y, middle - 4, node.y, node.x - 5, node.y, "h 5", ...tip];
  }));
  return { nodes, edges, width: x - BOX.across + 2, height };
}

// One box below the other, for a narrow page. An arrow that skips a box goes round it on the left.
function stack(across) {
  const nodes = across.nodes.filter((node) => !node.through);
  const [left, width] = [56, 56 + BOX.width + 56];
  let top = 2;
  for (const node of nodes) {
    Object.assign(node, { x: (width - node.width) / 2, top, y: top + node.height / 2 });
    top += node.height + BOX.down;
  }
  const senders = [];
  const edges = nodes.flatMap((node, row) => node.from.map((from) => {
    while (from.through) from = from.from[0];
    if (from === nodes[row - 1]) return ["M", width / 2, node.top - BOX.down, "V", node.top, "m -4 -6 l 4 6 l 4 -6"];
    if (!senders.includes(from)) senders.push(from);
    const lane = left - 12 - 10 * (senders.indexOf(from) % 5);
    return ["M", from.x, from.y + 6, "H", lane, "V", node.y - 6, "H", node.x, TIP];
  }));
  return { nodes, edges, width, height: top - BOX.down + 2 };
}

function drawGraph(stats, rates) {
  // A wide graph shrinks to fit, and is stacked once its text would get too small.
  const room = $("graph").parentNode.clientWidth - 32;
  const across = layOut(stats.stages);
  const { nodes, edges, width, height } = room < 0.75 * across.width ? stack(across) : across;
  const boxes = nodes.filter((node) => !node.through).map((node) => {
    const { stage, end, width, height } = node;
    const text = (x, y, style, content, anchor = "start") =>
      svg("text", { x, y, class: style, "text-anchor": anchor }, content);
    const parts = [svg("rect", { class: "box", width, height, rx: end ? 18 : 6 })];
    if (end) parts.push(text(width / 2, 22, "", end, "middle"));
    else {
      const limit = stage.queueSize || Math.max(1, stage.maxQueued);
      const bar = { x: 10, y: 77, height: 6, rx: 3 };
      parts.push(
        svg("title", {}, stage.name),
        text(10, 20, "name", clip(stage.name, 17)),
        text(10, 37, "soft", place(stage)),
        text(width - 10, 37, "soft", percent(stage.utilisation) + " used", "end"),
        text(10, 54, "", rate(rates[node.position])),
        text(width - 10, 54, "bad", stage.failed ? short(stage.failed) + " failed" : "", "end"),
        text(10, 71, "soft", "queue"),
        text(width - 10, 71, "soft", short(stage.queued) + (stage.queueSize ? " of " + short(limit) : ""), "end"),
        svg("rect", { ...bar, class: "track", width: width - 20 }),
        svg("rect", { ...bar, class: "level", width: (width - 20) * Math.min(1, stage.queued / limit) }),
      );
    }
    const hot = (stage?.name ?? end) === stats.bottleneck;
    const transform = "translate(" + node.x + " " + node.top + ")";
    return svg("g", { class: hot ? "node hot" : "node", transform }, ...parts);
  });
  const scale = Math.min(1, room / width);
  const viewBox = [0, 0, width, height].join(" ");
  fill($("graph"), { viewBox, width: width * scale, height: height * scale }, []);
  $("graph").replaceChildren(...edges.map((d) => svg("path", { class: "edge", d: d.join(" ") })), ...boxes);
}

function drawPlot(history) {
  $("plot").parentNode.hidden = history.length < 2 && ended();
  const [left, right, top, bottom] = [44, $("plot").clientWidth - 4, 8, 108];
  const peak = Math.max(1, ...history.map(([, value]) => value));
  const unit = 10 ** Math.floor(Math.log10(peak));
  const ceiling = Math.ceil(peak / unit) * unit;
  const y = (value) => bottom - (bottom - top) * value / ceiling;
  const label = (x, y, anchor, text) => svg("text", { class: "soft", x, y, "text-anchor": anchor }, text);
  const parts = [0, ceiling / 2, ceiling].flatMap((value) => [
    svg("line", { class: "grid", x1: left, x2: right, y1: y(value), y2: y(value) }),
    label(left - 8, y(value) + 4, "end", short(value)),
  ]);
  if (history.length > 1) {
    const [first, last] = [history[0][0], history.at(-1)[0]];
    const x = (at) => left + (right - left) * (at - first) / (last - first || 1);
    const points = history.map(([at, value]) => x(at) + "," + y(value)).join(" ");
    parts.push(
      svg("polygon", { class: "area", points: [left, bottom, points, right, bottom].join(" ") }),
      svg("polyline", { class: "curve", points }),
      label(left, 126, "start", time(first)),
      label(right, 126, "end", time(last)),
    );
  }
  $("plot").replaceChildren(...parts);
}

let view = JSON.parse($("view").textContent);
const ended = () => view.stats.state === "done" || view.stats.state === "aborted";

function draw() {
  const { stats, pace, history, failures } = view;
  document.title = stats.name + " · millrace";
  $("name").textContent = stats.name;
  $("state").textContent = (stats.paused ? "paused" : stats.state) + " · " + time(stats.elapsed);
  // The tables count a failure at once, and stats.failed only at its turn among the results.
  const failed = stats.errors.reduce((sum, group) => sum + group.count, 0);
  const delivered = failed === stats.failed ? "" : count(stats.failed) + " among the results";
  const totals = [
    ["Completed", count(stats.completed) + (stats.total === null ? "" : " of " + count(stats.total))],
    ["Succeeded", count(stats.succeeded)],
    ["Failed", count(failed), failed ? "bad" : "", delivered],
    ["Dropped", count(stats.dropped)],
    ["Results", rate(ended() ? stats.throughput : pace.results)],
    ["Memory", count(Math.round(stats.memory / 2 ** 20)) + " MB"],
    ...pace.eta === null || ended() ? [] : [["Time left", time(pace.eta)]],
  ];
  $("totals").replaceChildren(...totals.map(([title, value, style = "", note = ""]) =>
    html("div", {}, html("dt", {}, title), html("dd", { class: style }, value, html("small", {}, note)))
  ));
  $("progress").hidden = !stats.total;
  $("progress").value = stats.total ? stats.completed / stats.total : 0;
  $("verdict").hidden = stats.bottleneck === null;
  $("bottleneck").textContent = "Bottleneck: " + stats.bottleneck;
  $("advice").textContent = stats.advice ?? "";
  drawGraph(stats, ended() ? stats.stages.map((stage) => stage.throughput) : pace.stages);
  drawPlot(history);
  table(
    "stages",
    ["Stage", "Runs on", "Busy", "In", "Out", "Failed", "Retries", "Cached", "Restarts", "Limited",
      "Blocked", "Wait p50", "Run p50", "Run p99"],
    stats.stages.map((s) => [
      clip(s.name, 60), place(s), s.busy + "/" + s.slots,
      ...[s.received, s.emitted, s.failed, s.retries, s.cacheHits, s.restarts, s.limited].map(count),
      ...[s.blocked, s.waiting.p50, s.running.p50, s.running.p99].map(time),
    ]),
  );
  const error = ({ name, message }) => name + ": " + message;
  table("groups", ["Stage", "Kind", "Count", "First error"],
    stats.errors.map((group) => [clip(group.stage, 60), group.kind, count(group.count), error(group.sample)]));
  table("failures", ["Stage", "Index", "Error"],
    failures.map((failure) => [clip(failure.stage, 60), String(failure.index), error(failure)]));
}

draw();
addEventListener("resize", draw);
if (!ended()) {
  const events = new EventSource("events");
  events.onmessage = ({ data }) => {
    view = JSON.parse(data);
    if (ended()) events.close();
    draw();
  };
  events.onerror = () => $("state").textContent = "disconnected · " + time(view.stats.elapsed);
}
`;
