import crypto from "node:crypto";
import * as path from "node:path";
import { marked, parseInline as inline } from "marked";
import { batch } from "millrace";
import { add, double, settings, triple } from "./tools.js";

export const plain = () => batch<number>().stage((n) => n > 0 ? n * n : 0, 2);

export const imports = () =>
  batch<string>().stage((file: string) => [
    marked.parse(path.basename(file)),
    inline("*a*"),
    crypto.createHash("md5").update("a").digest("hex").slice(0, 4),
    add(1),
  ], 1);

export const functions = () =>
  batch<number>().stage(add, 1).stage(triple, 1).stage(double, { isolation: "process" });

export const setup = () =>
  batch<number>().stage((n, { state }) => state.add(n), {
    workers: 1,
    setup: () => import("./tools"),
  });

export function captured(offset: number) {
  settings.factor = 3;
  const scale = (n: number) => add(n) * settings.factor;
  return batch<number>().stage((n) => marked.parseInline(`*${scale(n) + offset}*`), {
    workers: 1,
    capture: { scale, offset, settings, marked },
  });
}
