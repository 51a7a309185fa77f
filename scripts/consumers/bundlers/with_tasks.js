import { isMainThread } from "node:worker_threads";
import { batch } from "millrace";
import { add, scale } from "./tasks.js";

if (isMainThread) {
  batch().stage(scale, 1).stage(add, 1).values([2]).then((values) => console.log(String(values)));
}
