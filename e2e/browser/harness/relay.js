// A TCP relay in front of the edge. It counts what the edge sends without asking the product.
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { listen } from "./servers.js";

/**
 * @param {number} edgePort
 * @param {{tracker?: "refused" | "silent"}} faults What becomes of new WebSocket connections. Read at each one.
 * @param {string} [localAddress] The loopback address that the edge sees these viewers come from.
 */
export async function startRelay(edgePort, faults = {}, localAddress = undefined) {
  const sockets = new Set();
  const trackerSockets = new Set();
  const sent = { allBytes: 0, trackerBytes: 0 };
  const own = (socket) => {
    sockets.add(socket);
    socket.on("error", () => socket.destroy());
    socket.on("close", () => {
      sockets.delete(socket);
      trackerSockets.delete(socket);
    });
    return socket.setNoDelay();
  };

  const server = createServer((viewer) => {
    own(viewer).once("data", (opening) => {
      const toTracker = /^upgrade: websocket/im.test(opening.toString("latin1"));
      if (toTracker && faults.tracker === "refused") viewer.destroy();
      if (toTracker && faults.tracker) return;
      if (toTracker) trackerSockets.add(viewer);

      const edge = own(connect({ port: edgePort, host: "127.0.0.1", localAddress }));
      edge.write(opening);
      edge.on("data", ({ length }) => {
        sent.allBytes += length;
        if (toTracker) sent.trackerBytes += length;
      });
      viewer.pipe(edge).pipe(viewer);
      viewer.on("close", () => edge.destroy());
      edge.on("error", () => viewer.destroy());
    });
  });

  return {
    port: await listen(server),
    sent,
    faults,
    cutTracker() {
      for (const socket of trackerSockets) socket.destroy();
    },
    async close() {
      for (const socket of sockets) socket.destroy();
      await once(server.close(), "close");
    },
  };
}
