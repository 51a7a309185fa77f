const crypto = require("node:crypto");
const { batch } = require("millrace");
const { z } = require("zod");
const { add, double, triple } = require("./tools");

exports.plain = () => batch().stage((n) => n > 0 ? n * n : 0, 2);

exports.imports = () =>
  batch().stage((text) => [
    z.coerce.number().parse(text),
    crypto.createHash("md5").update("a").digest("hex").slice(0, 4),
    add(1),
  ], 1);

exports.functions = () =>
  batch().stage(add, 1).stage(triple, 1).stage(double, { isolation: "process" });

exports.setup = () =>
  batch().stage((n, { state }) => state.add(n), { workers: 1, setup: () => import("./tools.js") });

exports.captured = (settings) => {
  const scale = (n) => add(n) * settings.factor;
  return batch().stage((n) => z.number().parse(scale(n)), {
    workers: 1,
    capture: { scale, settings, z },
  });
};
