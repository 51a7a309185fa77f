import assert from "node:assert/strict";
import { connect } from "node:net";
import { batch } from "../../mod.ts";
import { dashboard } from "../../src/observe/dashboard/mod.ts";
import { runScript, test } from "../support/test.ts";

/** The status line's code, over a bare socket, since fetch chooses the Host itself. */
function status(url, host, method = "GET") {
  return new Promise((resolve, reject) => {
    const socket = connect(Number(new URL(url).port), "127.0.0.1").on("error", reject);
    socket.write(`${method} / HTTP/1.1\r\nHost: ${host}\r\nConnection: close\r\n\r\n`);
    socket.once("data", (data) => {
      socket.destroy();
      resolve(Number(String(data).split(" ")[1]));
    });
  });
}

test("it serves metrics and statistics on loopback, and closes with the run", async () => {
  const run = batch().stage((n) => n).start();
  const { url } = await dashboard(run);
  assert.match(url, /^http:\/\/127\.0\.0\.1:\d+\/$/);
  await run.submit(1);
  assert.match(await (await fetch(`${url}metrics`)).text(), /^millrace_received_total.* 1$/m);
  assert.equal((await (await fetch(`${url}stats`)).json()).received, 1);
  const events = await fetch(`${url}events`);
  await run.results();
  assert.match((await events.text()).trimEnd().split("\n").at(-1), /"state":"done"/);
  await assert.rejects(status(url, "localhost"), { code: "ECONNREFUSED" });
});

test("a foreign Host and anything but reading are refused", async () => {
  const run = batch().stage((n) => n).start();
  const { url } = await dashboard(run, { allowedHosts: ["Jobs.test"] });
  const hosts = ["localhost:1", "[::1]:1", "jobs.test", "other.test", "localhost.other.test:80"];
  const statuses = await Promise.all(hosts.map((host) => status(url, host)));
  assert.deepEqual(statuses, [200, 200, 200, 403, 403]);
  assert.equal(await status(url, "localhost", "POST"), 405);
  await run.stop();
});

test("a taken port and bad options are ConfigErrors, and the run goes on", async () => {
  const run = batch().stage((n) => n).start();
  const first = await dashboard(run);
  const port = Number(new URL(first.url).port);
  await assert.rejects(dashboard(run, { port }), { name: "ConfigError", message: /port is taken/ });
  await assert.rejects(dashboard(run, { port: -1 }), /port must be an integer.*got -1/);
  await assert.rejects(dashboard(run, { prot: 1 }), /got "prot"/);
  await assert.rejects(dashboard(batch()), /the run that start\(\) returns/);
  await Promise.all([first.close(), first.close()]);
  assert.equal(await run.submit(1), 1);
  await run.stop();
});

test("the program exits by itself, whenever the run ends", async () => {
  const entry = new URL("../../src/observe/dashboard/mod.ts", import.meta.url);
  const { code, stdout, stderr } = await runScript(`
    import { batch } from "millrace";
    import { dashboard } from "${entry}";
    const start = () => batch().stage((n) => n).start();
    const racing = start();
    await Promise.all([dashboard(racing), racing.abort()]);
    const ended = start();
    await ended.results();
    const { url } = await dashboard(ended);
    console.log((await (await fetch(url + "stats")).json()).state);`);
  assert.deepEqual([code, stdout, stderr], [0, "done\n", ""]);
});
