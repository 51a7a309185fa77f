// node webpack.js ENTRY OUTPUT MODE [EXTERNAL...]
import { basename, dirname, resolve } from "node:path";
import process from "node:process";
import webpack from "webpack";

const [entry, output, mode, ...externals] = process.argv.slice(2);
const module = output.endsWith(".mjs");

webpack({
  mode,
  devtool: false,
  target: "node",
  entry: resolve(entry),
  output: { path: resolve(dirname(output)), filename: basename(output), module },
  experiments: { outputModule: module },
  externalsType: module ? "module" : "commonjs",
  externals,
}, (error, stats) => {
  if (!error && !stats.hasErrors() && !stats.hasWarnings()) return;
  console.error(error ?? stats.toString("errors-warnings"));
  process.exitCode = 1;
});
