/** A link to the test's Redis that can be slow or be cut. */
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { gate, sleep } from "../support/test.ts";

const PIECE = 5000;

/**
 * With `slow`, "up" or "down", a connection that carries more than 50 kB in that direction trickles
 * until `speedUp()`. `crowded` resolves when that begins.
 */
export async function startProxy(target, slow) {
  const sockets = new Set();
  const crowded = gate();
  let trickles = true;

  function forward(from, to, mayTrickle) {
    let carried = 0;
    let written = Promise.resolve();
    sockets.add(from.setNoDelay(true));
    from.on("error", () => {}).on("close", () => written.then(() => to.destroy()));
    from.on("data", (bytes) => {
      written = written.then(async () => {
        for (let at = 0; at < bytes.length && !to.destroyed; at += PIECE) {
          const piece = bytes.subarray(at, at + PIECE);
          to.write(piece);
          if (piece.length === PIECE) carried += PIECE;
          if (!mayTrickle || !trickles || carried < 50_000) continue;
          crowded.open();
          await sleep(20);
        }
      });
    });
  }

  const server = createServer((client) => {
    const redis = connect(target, "127.0.0.1");
    forward(client, redis, slow === "up");
    forward(redis, client, slow === "down");
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const drop = () => sockets.forEach((socket) => socket.destroy());
  return {
    url: `redis://127.0.0.1:${server.address().port}`,
    crowded,
    speedUp: () => trickles = false,
    /** It keeps its port, so that nothing that reconnects can reach another test's Redis. */
    cut() {
      server.removeAllListeners("connection").on("connection", (socket) => socket.destroy());
      drop();
    },
    close() {
      server.close();
      drop();
    },
  };
}
