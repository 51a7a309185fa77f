import assert from "node:assert/strict";
import { COLLECT } from "../support/garbage.ts";
import { runScript } from "../support/test.ts";
import { testBoth } from "../support/workers.ts";

// The Date keeps Bun's threads from posting the pages as plain data, and the empty tags make the mean
// string short, so that the strings of a message are joined everywhere.
const program = (isolation) =>
  `${COLLECT}
  import { batch } from "millrace";

  function used() {
    collect();
    collect();
    const { heapUsed, external } = process.memoryUsage();
    return heapUsed + external;
  }

  const job = batch()
    .stage((n) => ({
      ids: [String(n).padStart(12, "0"), String(n).padStart(36, "0")],
      seen: new Date(n),
      body: String(n % 10).repeat(40_000),
      tags: Array(5000).fill(""),
    }), { workers: 1, isolation: "${isolation}", queueSize: 50 })
    .stage((page) => page.ids);

  // The first run loads the code, which is not to be counted.
  await job.values([0]);
  const before = used();
  const ids = await job.values(Array.from({ length: 400 }, (_, n) => n));
  console.log(JSON.stringify({ kept: used() - before, last: ids.at(-1) }));
`;

testBoth("a short string that is kept does not keep its message alive", async (isolation) => {
  const { stdout, stderr } = await runScript(program(isolation));
  assert.equal(stderr, "");
  const { kept, last } = JSON.parse(stdout);
  assert.deepEqual(last, ["399".padStart(12, "0"), "399".padStart(36, "0")]);
  assert.ok(kept < 12e6, `The ids keep ${kept} bytes, and the bodies had 16 MB.`);
});
