// One contender of one case, in a process of its own. Prints `{ ms, memory, cpu, callerCpu }` as its last line.
import { readFileSync } from "node:fs";
import process from "node:process";

const { file, contender, ...settings } = JSON.parse(process.argv[2]);
const { contenders } = await import(`./cases/${file}`);

// A contender imports its library and makes its input first, and checks its output afterwards.
let ms;
let used;
async function timed(body) {
  const before = processorTimes();
  const started = performance.now();
  const output = await body();
  ms = performance.now() - started;
  const after = processorTimes();
  used = { cpu: after.all - before.all, callerCpu: after.caller - before.caller };
  return output;
}
await contenders[contender]({ ...settings, timed });

/** Milliseconds that the process has had of the processor, and that this thread has, where Linux tells. */
function processorTimes() {
  const { user, system } = process.cpuUsage();
  const all = (user + system) / 1000;
  try {
    return { all, caller: parseFloat(readFileSync("/proc/thread-self/schedstat", "utf8")) / 1e6 };
  } catch {
    return { all, caller: NaN };
  }
}

function peakMemory() {
  try {
    return /VmHWM:\s*(\d+)/.exec(readFileSync("/proc/self/status", "utf8"))[1] *
      1024;
  } catch {
    return process.resourceUsage().maxRSS * 1024;
  }
}

// Some peers keep the process alive.
process.stdout.write(
  `\n${JSON.stringify({ ms, memory: peakMemory(), ...used })}\n`,
  () => process.exit(0),
);
