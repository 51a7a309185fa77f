// Checks that every relative link of the README, the manual and the examples leads to a file, and
// every #anchor to a heading of that file.
//
//   node scripts/check_links.js [FILE...]
import { existsSync, readFileSync } from "node:fs";
import { dirname, relative, resolve } from "node:path";
import process from "node:process";
import { marked } from "marked";
import { manualPages, root } from "./tools.js";

function tokensOf(file) {
  const tokens = [];
  marked.walkTokens(marked.lexer(readFileSync(file, "utf8")), (token) => void tokens.push(token));
  return tokens;
}

const textOf = (token) => token.tokens?.map(textOf).join("") ?? token.text ?? "";

/** The anchors that GitHub gives to a page's headings. It numbers a repeated one from 1. */
function anchorsOf(file) {
  const anchors = new Set();
  for (const heading of tokensOf(file).filter(({ type }) => type === "heading")) {
    const slug = textOf(heading).toLowerCase().replace(/[^\p{L}\p{N}_ -]/gu, "").replace(/ /g, "-");
    let anchor = slug;
    for (let repeat = 1; anchors.has(anchor); repeat++) anchor = `${slug}-${repeat}`;
    anchors.add(anchor);
  }
  return anchors;
}

/** What is wrong with a link on `page`, if anything. */
function faultOf(page, href) {
  const [path, anchor] = href.split("#").map(decodeURIComponent);
  const target = path === "" ? page : resolve(dirname(page), path);
  if (!existsSync(target)) return `there is no ${relative(root, target)}`;
  if (anchor && target.endsWith(".md") && !anchorsOf(target).has(anchor)) {
    return `${relative(root, target)} has no such heading`;
  }
}

const pages = process.argv.length > 2
  ? process.argv.slice(2).map((file) => resolve(file))
  : manualPages().map((page) => resolve(root, page));

let count = 0;
let failures = 0;
for (const page of pages) {
  for (const { type, href } of tokensOf(page)) {
    if (type !== "link" && type !== "image" || /^[a-z]+:/.test(href)) continue;
    count++;
    const fault = faultOf(page, href);
    if (fault === undefined) continue;
    failures++;
    console.error(`FAILED ${relative(root, page)} links to ${href}, but ${fault}.`);
  }
}

console.log(`${count} links, ${failures} failures`);
process.exitCode = failures > 0 ? 1 : 0;
