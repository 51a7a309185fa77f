/** The dashboard's page: one document that loads nothing but its own event stream. */
import type { View } from "./feed.ts";
import { SCRIPT } from "./page_script.ts";

const STYLE = `
:root {
  color-scheme: light dark;
  --page: #f5f6f8; --card: #fff; --text: #1c2430; --soft: #5d6878; --line: #d9dee5;
  --flow: #2469c4; --hot: #a85a00; --hot-back: #fff4e2; --bad: #c22f2f;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #12161c; --card: #1b212a; --text: #e4e9f0; --soft: #97a3b4; --line: #343e4c;
    --flow: #67a7f5; --hot: #f2ad4e; --hot-back: #33291a; --bad: #f27d7d;
  }
}
* { box-sizing: border-box; }
body {
  max-width: 1240px; margin: 0 auto; padding: 20px; background: var(--page); color: var(--text);
  font: 14px/1.4 system-ui, sans-serif; font-variant-numeric: tabular-nums;
}
header { display: flex; flex-wrap: wrap; gap: 12px; align-items: baseline; }
header a { margin-left: auto; color: var(--flow); }
h1 { margin: 0; font-size: 22px; overflow-wrap: anywhere; }
h2 { margin: 0 0 8px; font-size: 13px; color: var(--soft); }
section {
  margin-top: 12px; padding: 12px 16px; overflow-x: auto; background: var(--card);
  border: 1px solid var(--line); border-radius: 8px;
}
progress { width: 100%; height: 14px; margin-top: 8px; accent-color: var(--flow); }
dl { display: flex; flex-wrap: wrap; gap: 8px 40px; margin: 0; }
dt, #state, .soft { color: var(--soft); fill: var(--soft); }
dd { margin: 0; font-size: 22px; font-weight: 600; }
#verdict { background: var(--hot-back); border-color: var(--hot); overflow-wrap: anywhere; }
#verdict strong { color: var(--hot); margin-right: 8px; }
table { width: 100%; border-collapse: collapse; }
th, td { padding: 4px 8px; text-align: right; white-space: nowrap; }
th { color: var(--soft); font-weight: 500; }
td { border-top: 1px solid var(--line); }
#stages :is(th, td):nth-child(-n+2), #failures :is(th, td), #groups :is(th, td) { text-align: left; }
#failures td:last-child, #groups td:last-child {
  width: 70%; white-space: pre-wrap; overflow-wrap: anywhere;
}
svg { display: block; font-size: 12px; fill: var(--text); }
#graph { margin: auto; }
.box { fill: var(--card); stroke: var(--soft); }
.hot .box { fill: var(--hot-back); stroke: var(--hot); stroke-width: 2; }
.name { font-size: 14px; font-weight: 600; }
.edge { fill: none; stroke: var(--soft); stroke-width: 1.5; }
.track { fill: var(--line); }
.level { fill: var(--flow); }
.grid { stroke: var(--line); }
.curve { fill: none; stroke: var(--flow); stroke-width: 2; stroke-linejoin: round; }
.area { fill: var(--flow); opacity: .12; }
.bad { color: var(--bad); fill: var(--bad); }
dd small { display: block; font-size: 12px; font-weight: 400; color: var(--soft); }
@media (max-width: 720px) {
  body { padding: 12px; }
  dl { gap: 8px 24px; }
  table, tr:not(:first-child) { display: flex; flex-wrap: wrap; gap: 2px 14px; width: 100%; }
  tr:first-child { display: none; }
  tr { padding: 6px 0; border-top: 1px solid var(--line); }
  td { padding: 0; border: 0; }
  td:first-child { font-weight: 600; white-space: normal; overflow-wrap: anywhere; }
  td:not(:first-child)::before { content: attr(data-title) " "; color: var(--soft); }
  #stages td:first-child, #failures td:last-child, #groups td:last-child { width: 100%; }
}
`;

/** The document, showing `view` until the first event, and its content security policy. */
export function page(view: View): { html: string; policy: string } {
  const nonce = crypto.randomUUID();
  const html = `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,">
<title>millrace</title>
<style nonce="${nonce}">${STYLE}</style>
<header><h1 id="name"></h1><span id="state"></span><a href="metrics">metrics</a></header>
<section><dl id="totals"></dl><progress id="progress" aria-label="Progress"></progress></section>
<section id="verdict"><strong id="bottleneck"></strong><span id="advice"></span></section>
<section><h2>Pipeline</h2><svg id="graph" role="img" aria-label="The stages"></svg></section>
<section><h2>Results per second</h2><svg id="plot" role="img" aria-label="Throughput" width="100%" height="130"></svg></section>
<section><h2>Stages</h2><table id="stages"></table></section>
<section><h2>Failures by kind</h2><table id="groups"></table></section>
<section><h2>Recent failures</h2><table id="failures"></table></section>
<script type="application/json" id="view">${
    JSON.stringify(view).replaceAll("<", "\\u003c")
  }</script>
<script type="module" nonce="${nonce}">${SCRIPT}</script>
</html>
`;
  const policy = `default-src 'none'; script-src 'nonce-${nonce}'; style-src 'nonce-${nonce}'; ` +
    "connect-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'";
  return { html, policy };
}
