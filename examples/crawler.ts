// A crawler: the links that it finds go back into its own input, and the run ends when no page is
// left. It crawls a small site that it serves on loopback.
import { batch } from "millrace";
import { listen } from "./support/loopback.ts";

const site: Record<string, string[]> = {
  "/": ["/docs", "/blog"],
  "/docs": ["/", "/docs/api"],
  "/docs/api": ["/docs", "/missing"],
  "/blog": ["/", "/docs/api"],
};
const { origin, close } = await listen("text/html", ({ pathname }) => {
  const body = site[pathname]?.map((link) => `<a href="${link}">${link}</a>`).join("");
  return body ? { body } : { status: 404, body: "" };
});
const perHost = { count: 10, per: 1000, key: (link: string) => new URL(link, origin).host };

const results = await batch<string>()
  .filter((path, { state: seen }) => !seen.has(path) && seen.add(path), {
    name: "unseen",
    setup: () => new Set<string>(),
  })
  .stage(async function visit(path, ctx) {
    const response = await fetch(origin + path, { signal: ctx.signal });
    const html = await response.text();
    if (!response.ok) throw new Error(`HTTP ${response.status}`);
    const links = Array.from(html.matchAll(/href="(\/[^"]*)"/g), (match) => match[1]!);
    for (const link of links) ctx.push(link);
    return `${path} has ${links.length} links`;
  }, { concurrency: "auto", rateLimit: perHost, timeout: 10_000 })
  .run(["/"]);
close();

// Pages are indexed as they are found, which depends on which response comes first.
const lines = results.map((r) => r.ok ? r.value : `${r.input} failed: ${r.error.message}`);
console.log(lines.sort().join("\n"));
