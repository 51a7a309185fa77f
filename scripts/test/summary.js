// Words the outcomes of test files: a line as each one ends, and the summary of them all.

const having = (state, tests) => tests.filter((test) => test.state === state);

const counts = (tests) =>
  ["passed", "failed", "skipped"].map((state) => `${having(state, tests).length} ${state}`)
    .join(", ");

export const failed = ({ tests }) => having("failed", tests).length > 0;

/** One line for a file, and the runner's whole output if the file failed. */
export function progress(outcome, done, total) {
  const { runtime, file, seconds, tests, output } = outcome;
  const line = [
    `${done}/${total}`.padStart(2 * String(total).length + 1),
    failed(outcome) ? "FAIL" : "ok  ",
    runtime.padEnd(4),
    `${file} (${tests.length} in ${seconds.toFixed(1)} s)`,
  ].join(" ");
  return failed(outcome) ? `${line}\n\n${output.trim()}\n` : line;
}

/** The tests that took longest, summed over the runtimes. */
export function slowest(outcomes, count) {
  const times = new Map();
  for (const { file, name, seconds } of outcomes.flatMap(({ tests }) => tests)) {
    const title = `${file}: ${name}`;
    times.set(title, (times.get(title) ?? 0) + seconds);
  }
  return [...times].sort(([, a], [, b]) => b - a).slice(0, count)
    .map(([title, seconds]) => `${seconds.toFixed(1).padStart(6)} s  ${title}`).join("\n");
}

/** The counts of each runtime, then every failure, and the total on the last line. */
export function summary(outcomes, runtimes) {
  const lines = [];
  const failures = [];
  for (const runtime of runtimes) {
    const own = outcomes.filter((outcome) => outcome.runtime === runtime)
      .sort((a, b) => a.file.localeCompare(b.file));
    const tests = own.flatMap(({ tests }) => tests);
    lines.push(`On ${runtime}, ${counts(tests)}.`);
    const reasons = having("skipped", tests).map(({ reason }) => reason);
    for (const reason of new Set(reasons)) {
      lines.push(`  Skipped ${reasons.filter((other) => other === reason).length}: ${reason}`);
    }
    for (const { file, name, reason } of having("failed", tests)) {
      failures.push(`Failed on ${runtime}, in ${file}: ${name}`, `  ${reason}`);
    }
  }
  if (failures.length > 0) lines.push("", ...failures);
  return [...lines, "", counts(outcomes.flatMap(({ tests }) => tests))].join("\n");
}
