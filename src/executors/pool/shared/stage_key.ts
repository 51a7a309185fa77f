/** What makes a stage the same as one that a pool has warm: all that is sent to a worker for it. */
import { sha256 } from "../../../runtime/host.ts";
import { fingerprint, identity } from "../../../util/fingerprint.ts";
import type { WorkerInit } from "../launch.ts";

/** A longer key is kept as its hash. Loading the hash function costs more than comparing this much. */
const MAX_KEY_LENGTH = 2 ** 14;

const keys = new WeakMap<WorkerInit, string>();

/** A fingerprint leaves out the order of an object's keys, which a function can see. */
function keyOrder(packed: unknown, found: string[][] = []): string[][] {
  if (typeof packed !== "object" || packed === null || ArrayBuffer.isView(packed)) return found;
  if (!Array.isArray(packed)) found.push(Object.keys(packed));
  for (const part of Object.values(packed)) keyOrder(part, found);
  return found;
}

export function keyOf(init: WorkerInit): string {
  let key = keys.get(init);
  if (key !== undefined) return key;
  const { settings: { code }, data, proxies } = init;
  // These two differ with where and when the stage was described, and not with what it does.
  key =
    JSON.stringify({ ...code, line: 0 }, (name, value) => name === "among" ? undefined : value) +
    fingerprint(data) + JSON.stringify(keyOrder(data)) + Object.values(proxies).map(identity);
  if (key.length > MAX_KEY_LENGTH) key = sha256(new TextEncoder().encode(key));
  keys.set(init, key);
  return key;
}
