/** Finds out whether Redis lets a server take jobs, without taking one. */
import { streamOf } from "./protocol.ts";
import type { Redis } from "./redis.ts";
import type { Address } from "./settings.ts";

/**
 * Redis does not undo a script that it stops halfway, so a missing permission is better found before
 * a job is in hand. Redis 6 has no `acl_check_cmd`, and checks only the script and its keys.
 */
const SCRIPT = `
for _, line in ipairs(ARGV) do
  local words = cjson.decode(line)
  local known, allowed = pcall(function() return redis.acl_check_cmd(unpack(words)) end)
  if known and not allowed then
    return redis.error_reply("NOPERM this user may not run " .. words[1] .. " on " .. words[2])
  end
end`;

/** Rejects with the refusal of a command that every job needs. */
export async function checkAccess(redis: Redis, address: Address): Promise<void> {
  const key = `bull:${address.queue}:wait`;
  const stream = streamOf(address, "any");
  const commands = [
    ["BZPOPMIN", key, "0"],
    ["RPOPLPUSH", key, key],
    ["HGETALL", key],
    ["HINCRBY", key, "field", "1"],
    ["SET", key, "value"],
    ["LREM", key, "1", "value"],
    ["DEL", key],
    ["XADD", key, "*", "field", "value"],
    ["XADD", stream, "*", "field", "value"],
    ["EXISTS", stream],
  ];
  await redis.eval(SCRIPT, 2, key, stream, ...commands.map((words) => JSON.stringify(words)));
}
