/** The stage of the `cli` benchmark. It also reports what its process has used, at the exit. */
import { writeSync } from "node:fs";
import process from "node:process";

process.on("exit", () => {
  const { user, system } = process.cpuUsage();
  writeSync(2, String((user + system) / 1e6));
});

export default (row) => row;
