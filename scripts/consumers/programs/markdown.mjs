import { marked } from "marked";
import { batch } from "millrace";

const pages = await batch()
  .stage((text) => marked.parse(text), 2)
  .stage((html) => html + marked.parseInline("*b*"), { isolation: "process", capture: { marked } })
  .values(["# a"]);
console.log(JSON.stringify(pages));
