/** What only a browser can show. The tests share one, since it is slow to start. */
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { after } from "node:test";
import { fileURLToPath } from "node:url";
import { batch } from "../../mod.ts";
import { dashboard } from "../../src/observe/dashboard/mod.ts";
import { gate, range, test, until } from "../support/test.ts";
import { failOn, HOSTILE, needs } from "./support.ts";

const MERMAID = new URL(
  "../../scripts/test/node_modules/mermaid/dist/mermaid.min.js",
  import.meta.url,
);
const CHROMIUM = needs("chromium", "chromium");

let browser;
after(async () => await (await browser)?.close());

async function newPage(options) {
  browser ??= import("playwright-core").then(({ chromium }) =>
    chromium.launch({
      executablePath: execFileSync("sh", ["-c", "command -v chromium"]).toString().trim(),
    })
  );
  return await (await browser).newPage(options);
}

test("in a browser the page follows the run, and hostile text stays text", async () => {
  const held = gate();
  const run = batch({ name: HOSTILE })
    .stage(failOn(0, HOSTILE), { name: HOSTILE })
    .stage((n) => held.then(() => n), { name: "hold" })
    .start();
  try {
    const { url } = await dashboard(run);
    const page = await newPage();
    const problems = [];
    page.on("pageerror", (error) => problems.push(error));
    page.on("console", (message) => problems.push(message.text()));
    page.on("request", (request) => request.url().startsWith(url) || problems.push(request.url()));
    await page.goto(url);
    const shows = (id, text) => until(async () => (await page.textContent(id)).includes(text));

    await run.feed(range(12));
    await shows("#graph", "10 of 1K");
    await shows("#failures", `Error: ${HOSTILE}`);
    await shows("#bottleneck", "Bottleneck: hold");
    await page.waitForSelector("#plot .curve", { state: "attached" });
    assert.equal(await page.textContent("#graph .hot .name"), "hold");
    assert.equal(await page.textContent("h1"), HOSTILE);
    assert.equal(await page.locator("img").count(), 0);
    held.open();
    await run.results();
    await shows("#state", "done");
    await shows("#totals", "Succeeded11Failed1");
    assert.deepEqual(problems, []);
  } finally {
    await run.abort();
  }
}, CHROMIUM);

test(
  "on a phone nothing is clipped, and the headline counts the failures of the tables",
  async () => {
    const check = (n) =>
      n === 1 ? new Promise(() => {}) : Promise.reject(new Error("no ".repeat(50)));
    const run = batch()
      .stage(check, { concurrency: 8 })
      .stage((n) => n, { name: "a" })
      .stage((n) => n, { name: "b", from: "check" })
      .stage((n) => n, { name: "c".repeat(80), from: "check" })
      .stage((n) => n, { name: "all", needs: ["a", "b"] })
      .start();
    try {
      await run.feed(range(6));
      await until(() => run.stats().stages[0].failed === 5 && run.stats().failed === 1);
      const page = await newPage({ viewport: { width: 360, height: 740 } });
      await page.goto((await dashboard(run)).url);
      assert.match(await page.textContent("#totals"), /Failed51 among the results/);
      assert.equal(await page.textContent("#groups td[data-title=Count]"), "5");
      const clipped = await page.$$eval(
        "html, section",
        (all) => all.filter((box) => box.scrollWidth > box.clientWidth).map((box) => box.innerText),
      );
      assert.deepEqual(clipped, []);
      // One step, since each update draws the graph anew.
      const widthOf = (selector) =>
        page.evaluate(`document.querySelector("${selector}").getBoundingClientRect().width`);
      assert.ok(await widthOf("#failures td:last-child") > 250);
      assert.ok(await widthOf("#groups td:last-child") > 250);
      assert.ok(await widthOf("#graph .node:has(.name)") > 150);
    } finally {
      await run.abort();
    }
  },
  CHROMIUM,
);

test("Mermaid itself draws every name as it is", async () => {
  const names = [
    ...["LR", "RL", "TB", "TD", "BT"].map((way) => `set direction ${way}`),
    "redirection  LR now",
    "end",
    "subgraph x",
    "click n1 call x",
    "style n1 fill:#f00;",
    "classDef a color:#fff;",
    "accTitle: x",
    "%%{init: {}}%%",
    "--- a --> b",
    "1. `a` *b* _c_ #35; &amp;",
    `"]|<b>é画</b>`,
  ];
  const graph = names.reduce(
    (graph, name) => graph.stage((n) => n, { name, from: "first", queues: [name] }),
    batch().stage((n) => n, { name: "first" }),
  );
  const page = await newPage();
  await page.addScriptTag({ path: fileURLToPath(MERMAID) });
  const [boxes, arrows] = await page.evaluate(async (text) => {
    const { document, mermaid } = globalThis;
    document.body.innerHTML = (await mermaid.render("drawn", text)).svg;
    return [".node", "g.edgeLabel"].map((kind) =>
      [...document.querySelectorAll(kind)].map((label) => label.textContent).filter(Boolean)
    );
  }, graph.describe("mermaid"));
  assert.deepEqual(boxes, ["input", "first", ...names, "results"]);
  assert.deepEqual(arrows, names.map((name) => `queue ${name}`));
}, CHROMIUM);
