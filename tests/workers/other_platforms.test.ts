import assert from "node:assert/strict";
import { Buffer } from "node:buffer";
import fc from "fast-check";
import { psWords, sharedFlags, windowsWords } from "../../src/runtime/deno_flags.ts";
import { newMarker, recordReader, toRecords } from "../../src/runtime/shared_stderr.ts";
import { isOlderThan, versionAdvice } from "../../src/runtime/versions.ts";
import { test } from "../support/test.ts";

test("messages and printed bytes on one stream come apart, however it is cut", () => {
  const bytes = fc.uint8Array({ maxLength: 1500, size: "max" });
  const parts = fc.array(fc.tuple(bytes, bytes), { maxLength: 3 });
  const property = fc.property(parts, fc.integer({ min: 1, max: 600 }), (parts, size) => {
    const marker = newMarker();
    const stream = Buffer.concat(
      parts.flatMap(([printed, message]) => [printed, ...toRecords(marker, message)]),
    );
    const [printed, messages] = [[], []];
    const read = recordReader(marker, {
      printed: (piece) => printed.push(piece),
      message: (piece) => messages.push(piece),
    });
    for (let at = 0; at < stream.length;) read(stream.subarray(at, at += size));
    const end = Buffer.from("\n");
    read(end);
    assert.deepEqual(Buffer.concat(printed), Buffer.concat([...parts.map(([text]) => text), end]));
    assert.deepEqual(Buffer.concat(messages), Buffer.concat(parts.map(([, message]) => message)));
  });
  fc.assert(property, { seed: 1, numRuns: 50 });
});

test("Deno's flags are read from the command lines of macOS and Windows", () => {
  const args = ["--config", "mine too.json"];
  const mac = "deno run -A -c my app/a.jsonc --no-lock main.ts --config mine too.json\n";
  assert.deepEqual(sharedFlags(psWords(mac, args)), ["--config=my app/a.jsonc", "--no-lock"]);
  const windows = String
    .raw`deno.exe run --config "C:\A (x86)\a.json" m.ts --config "mine too.json"`;
  assert.deepEqual(sharedFlags(windowsWords(windows, args)), ["--config=C:\\A (x86)\\a.json"]);
});

test("only a runtime that is too old is told the version that it needs", () => {
  assert.match(versionAdvice("1.2.30"), /This is (\w+) 1\.2\.30, and millrace needs \1 [\d.]+ or/);
  assert.equal(versionAdvice(), "");
  const found = ["2.9.5", "2.9.6", "2.10.0", "3.0.0-rc.1"];
  assert.deepEqual(found.map((one) => isOlderThan("2.9.6", one)), [true, false, false, false]);
});
