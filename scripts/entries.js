// The small files beside each entry of the package, for those who cannot load the built ES module.
import { writeFileSync } from "node:fs";
import { basename, dirname, join, posix } from "node:path";

// Jest's own `require` refuses ES modules unless it is configured, so there Node's is used. What
// millrace makes then has Node's classes and not the test's, so `instanceof` is taught to accept both.
const commonJs = (file) =>
  `if (typeof jest === "undefined") module.exports = require("./${file}");
else {
  const outside = require("node:vm").runInThisContext("globalThis");
  outside[Symbol.for("millrace.jest")] = require;
  outside[Symbol.for("millrace.jest.global")] = globalThis;
  const { createRequire } = outside.process.getBuiltinModule("node:module");
  if (!outside.process.features.require_module) {
    throw new Error("Cannot load millrace under Jest on this Node: it needs Node 20.19 or 22.12.");
  }
  for (const name of Object.getOwnPropertyNames(outside)) {
    if (!/^(Object|Array|Map|Set|Date|RegExp|Promise|\\w*Error)$/.test(name)) continue;
    const [own, other] = [globalThis[name], outside[name]];
    if (typeof own !== "function" || own === other || Object.hasOwn(own, Symbol.hasInstance)) continue;
    const isInstance = Function.prototype[Symbol.hasInstance];
    Reflect.defineProperty(own, Symbol.hasInstance, {
      configurable: true,
      value(value) {
        return isInstance.call(this, value) || this === own && value instanceof other;
      },
    });
  }
  module.exports = createRequire(__filename)("./${file}");
}
`;

// These files of dist/ are in git, and not in the tarball.
const fromSource = (path) =>
  `// Bun does not build a package that it installs from git. It takes this for the missing .js file.
export * from "${path}";
`;

/** `exports` is that of package.json, and `dist` the folder that takes the place of dist/. */
export function writeEntries(exports, dist) {
  for (const entry of Object.values(exports).filter(({ types }) => types)) {
    const at = (path) => join(dist, posix.relative("dist", path));
    const source = posix.relative(dirname(entry.default), entry["millrace-source"]);
    writeFileSync(at(entry.default.replace(/\.js$/, ".ts")), fromSource(source));
    if (entry.require) writeFileSync(at(entry.require), commonJs(basename(entry.default)));
  }
}
