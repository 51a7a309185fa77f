// Compiles every module of the source and runs none, which fills Node's compile cache.
import { readdirSync } from "node:fs";

const source = new URL("../../src/", import.meta.url);
const files = readdirSync(source, { recursive: true }).filter((file) => file.endsWith(".ts"));

// Modules run in the order of their imports, so the first one's throw keeps the others from running.
const urls = ["data:text/javascript,throw 0", ...files.map((file) => new URL(file, source))];
const text = urls.map((url) => `import ${JSON.stringify(url)};`).join("");
await import(`data:text/javascript,${encodeURIComponent(text)}`).catch(() => {});
