// Counts what servers send and receive, without asking them.
import { execFile } from "node:child_process";
import { once } from "node:events";
import { connect, createServer } from "node:net";
import { promisify } from "node:util";

const nft = async (...args) => (await promisify(execFile)("nft", args)).stdout;

function describe(head) {
  const header = (name) => head.match(new RegExp(`^${name}: (.*)`, "im"))?.[1];
  const [method, target] = head.split(" ", 2);
  const viewer = Number(header("user-agent")?.match(/viewer\/(\d+)/)?.[1]);
  return { atMs: Date.now(), viewer, method, target, range: header("range"), bytes: 0 };
}

/**
 * A TCP relay to a server on loopback. `onRequest` gets each HTTP request, whose `bytes` then grow with the
 * reply. A viewer at a.b.c.d reaches the server from 127.b.c.d, so that viewers keep addresses of their own.
 */
export async function startMeter({ host }, serverPort, onRequest) {
  const sockets = new Set();
  const counts = { sentBytes: 0, signalBytes: 0 };

  const relay = createServer({ noDelay: true }, (viewer) => {
    const localAddress = viewer.remoteAddress?.replace(/^\d+/, "127");
    const server = connect({ host: "127.0.0.1", port: serverPort, localAddress, noDelay: true });
    let isSignalling = false;
    let request;
    viewer.on("data", (chunk) => {
      const head = isSignalling ? "" : chunk.toString("latin1");
      if (/^[A-Z]+ \//.test(head)) {
        isSignalling = /^upgrade: websocket/im.test(head);
        request = describe(head);
        onRequest?.(request);
      }
      if (isSignalling) counts.signalBytes += chunk.length;
    });
    server.on("data", ({ length }) => {
      counts.sentBytes += length;
      if (isSignalling) counts.signalBytes += length;
      if (request) request.bytes += length;
    });
    for (const socket of [viewer, server]) {
      sockets.add(socket);
      socket.on("close", () => sockets.delete(socket));
      socket.on("error", () => socket.destroy());
    }
    viewer.pipe(server).pipe(viewer);
    viewer.on("close", () => server.destroy());
    server.on("error", () => viewer.destroy());
  });
  await once(relay.listen(0, host), "listening");

  return {
    port: relay.address().port,
    read: () => ({ ...counts }),
    async close() {
      for (const socket of sockets) socket.destroy();
      await once(relay.close(), "close");
    },
  };
}

/** Has the kernel count the packets of a STUN server, which no relay can stand in front of. */
export async function startStunMeter(port) {
  await nft(`table inet stun${port} {
    counter sent {}
    counter received {}
    chain output { type filter hook output priority 0; udp sport ${port} counter name sent; }
    chain input { type filter hook input priority 0; udp dport ${port} counter name received; }
  }`);
  return {
    async read() {
      const { nftables } = JSON.parse(await nft("--json", `list counters table inet stun${port}`));
      const bytes = (name) => nftables.find(({ counter }) => counter?.name === name).counter.bytes;
      return { sentBytes: bytes("sent"), signalBytes: bytes("sent") + bytes("received") };
    },
    close: () => nft(`delete table inet stun${port}`),
  };
}
