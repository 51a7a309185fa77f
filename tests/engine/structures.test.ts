import assert from "node:assert/strict";
import fc from "fast-check";
import { LinkedMap } from "../../src/util/linked_map.ts";
import { PriorityQueue } from "../../src/util/priority_queue.ts";
import { range, test } from "../support/test.ts";

test("a LinkedMap agrees with a Map in which setting a key makes it the newest", () =>
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.boolean(), fc.nat(6)), { size: "medium" }), (steps) => {
      const [linked, plain] = [new LinkedMap(), new Map()];
      for (const [value, [sets, key]] of steps.entries()) {
        const had = plain.delete(key);
        if (sets) { for (const map of [linked, plain]) map.set(key, value); }
        else assert.equal(linked.delete(key), had);
        assert.deepEqual([linked.values(), linked.oldest], [
          [...plain.values()],
          [...plain.values()][0],
        ]);
      }
    }),
    { seed: 1 },
  ));

test("a PriorityQueue serves by priority, then by rank, then as they came, also after a removal", () =>
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.integer({ min: -1, max: 1 }), fc.nat(2))), (items) => {
      const queue = new PriorityQueue();
      items.forEach(([priority, rank], n) => queue.push(n, priority, rank));
      queue.remove((n) => n % 3 === 0);
      const expected = range(items.length).filter((n) => n % 3).sort((a, b) =>
        items[b][0] - items[a][0] || items[a][1] - items[b][1]
      );
      assert.deepEqual(range(queue.size).map(() => queue.shift()), expected);
    }),
    { seed: 1 },
  ));
