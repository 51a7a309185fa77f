// Works out what became of each test of a file. The runner's JUnit report has the verdicts. The notes
// of tests/support/test.ts have the reasons, and are all that is left when a runner crashes.
import { basename } from "node:path";
import { stripVTControlCharacters } from "node:util";

const WHOLE_FILE = "(outside any test)";

const ENTITIES = { lt: "<", gt: ">", amp: "&", quot: '"', apos: "'" };

function decode(xml) {
  return xml.replace(
    /&(?:#(\w+)|(\w+));/g,
    (all, code, name) => code ? String.fromCodePoint(Number(`0${code}`)) : ENTITIES[name] ?? all,
  );
}

function attribute(xml, name) {
  const value = new RegExp(`(?:^|\\s)${name}="([^"]*)"`).exec(xml)?.[1] ?? "";
  // Node escapes quotes twice.
  return decode(value).replaceAll("&quot;", '"');
}

const firstLine = (text) => stripVTControlCharacters(text).trim().split("\n")[0];

/** The first line of a runner's output that looks like the start of an error. */
const errorIn = (output) => /^\s*(?:# )?((?:\w*error|panic)\b.*:.*)$/im.exec(output)?.[1];

function casesIn(report) {
  return report.split("<testcase ").slice(1).map((xml) => {
    const name = attribute(xml, "name");
    const failure = /<(?:failure|error)\b[^]*/.exec(xml)?.[0];
    if (failure) return { name, state: "failed", reason: attribute(failure, "message") };
    return { name, state: /<skipped\b/.test(xml) ? "skipped" : "passed" };
  });
}

/**
 * Gives `{ name, state, reason, seconds }` for each test, where the state is "passed", "failed" or
 * "skipped". `trouble` says how the runner ended, unless it ended well.
 */
export function resultsOf({ file, report, notes, output, trouble }) {
  const noted = new Map(notes.map((note) => [note.name, note]));
  const cases = casesIn(report);
  // Node and Bun each make up a test for a file that went wrong outside its own.
  const isMadeUp = ({ name }) => name.endsWith(basename(file)) || name === "(unhandled error)";
  const tests = cases.filter((test) => !isMadeUp(test)).map((test) => {
    const note = noted.get(test.name);
    return note?.state === test.state ? { ...test, reason: note.reason } : test;
  });

  const ending = [errorIn(output), `the runner ${trouble ?? "ended early"}`];
  const crash = ending[0] ? `${ending[0]} (${ending[1]})` : ending[1];
  const reported = new Set(tests.map(({ name }) => name));
  for (const { name, state, reason } of noted.values()) {
    if (reported.has(name)) continue;
    if (state === "running") tests.push({ name, state: "failed", reason: crash });
    else tests.push({ name, state, reason });
  }

  // A runner that crashed, or found nothing to run, has failed whatever its report says.
  const explained = tests.some(({ state }) => state === "failed");
  const brokeOff = cases.length === 0 || cases.some(isMadeUp);
  if (trouble && (!explained || brokeOff && notes.at(-1)?.state !== "running")) {
    tests.push({ name: WHOLE_FILE, state: "failed", reason: crash });
  } else if (tests.length === 0) {
    tests.push({ name: WHOLE_FILE, state: "failed", reason: "it has no tests" });
  }

  const began = new Map(notes.toReversed().map(({ name, at }) => [name, at]));
  return tests.map(({ name, state, reason }) => ({
    name,
    state,
    seconds: began.has(name) ? (noted.get(name).at - began.get(name)) / 1000 : 0,
    reason: firstLine(reason || (state === "failed" ? crash : name)),
  }));
}
