import assert from "node:assert/strict";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Redis } from "ioredis";
import { batch, RunError } from "../../mod.ts";
import { gate, range, until } from "../support/test.ts";
import * as tasks from "./fixtures/tasks.ts";
import { redisTest } from "./redis.ts";

redisTest("after maxFailures a server starts none of the calls that wait for it", async (world) => {
  await world.serve({ workers: 1 });
  const files = range(12).map((n) => join(world.folder, `gate${n}`));
  const started = () => range(12).filter((n) => existsSync(`${files[n]}.started`));
  // Redis sends a notice to all its subscribers at once, the server among them.
  const told = gate();
  const listener = new Redis(world.url, { disconnectTimeout: 0 });
  try {
    await listener.psubscribe("millrace:*:notices:*");
    listener.on(
      "pmessage",
      (_pattern, _channel, text) => JSON.parse(text).recalled?.length && told.open(),
    );
    const running = batch()
      .stage(tasks.held, { executor: world.executor, concurrency: 12 })
      .stage(async () => (await until(() => started().length > 0), null.x))
      .run(range(12).map((n) => ({ n, gate: n > 0 && files[n] })), { maxFailures: 1 });
    const outcome = assert.rejects(running, RunError);
    await told;
    await world.command("PING");
    const before = started();
    for (const file of files) writeFileSync(file, "");
    await outcome;
    assert.deepEqual([started(), before.length], [before, 1]);
  } finally {
    listener.disconnect();
  }
});
