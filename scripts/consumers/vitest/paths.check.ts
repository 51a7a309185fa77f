import { batch } from "millrace";
import { expect, test } from "vitest";
import { add } from "@/tools";

test("a path of tsconfig.json works with the line that its error gives", async () => {
  const run = batch<number>().stage((n) => add(n), 1).values([1]);
  if (import.meta.env.MODE === "tsx") expect(await run).toEqual([11]);
  else await expect(run).rejects.toThrow(/Vitest[^]*execArgv: \["--import", "tsx"\]/);
});
