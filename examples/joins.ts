// Joins: a diamond, and a graph that is no nest of diamonds. Stages that do not depend on each
// other work on one item at the same time.
import { setTimeout as sleep } from "node:timers/promises";
import { batch } from "millrace";

const diamond = batch<string>()
  .stage((text) => text.split(" "), { name: "words" })
  .stage((words) => words.length, { name: "count", from: "words" })
  .stage((words) => Math.max(...words.map((word) => word.length)), {
    name: "longest",
    from: "words",
  })
  .stage(({ count, longest }) => `${count} words of up to ${longest} letters`, {
    needs: ["count", "longest"],
  });

for (const line of await diamond.values(["water turns the wheel", "a millrace"])) console.log(line);

const working = new Set<string>();

async function slowly(stage: string, value: number): Promise<number> {
  for (const other of working) console.log(`${stage} overlaps ${other}`);
  working.add(stage);
  await sleep(stage === "a" ? 200 : 400);
  working.delete(stage);
  return value;
}

// c needs a; d needs a and b. So c starts as soon as a is done, without waiting for b.
const graph = batch<number>()
  .stage((n) => slowly("a", n + 1), { name: "a", from: "input" })
  .stage((n) => slowly("b", n * 10), { name: "b", from: "input" })
  .stage(({ a }) => slowly("c", a * a), { name: "c", needs: ["a"] })
  .stage(({ a, b }) => a + b, { name: "d", needs: ["a", "b"] });

for (const result of await graph.run([2])) {
  console.log(`${result.stage} = ${result.ok ? result.value : result.error}`);
}
