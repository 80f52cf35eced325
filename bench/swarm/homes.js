// Home networks. Each viewer's browser has a network namespace of its own, behind a router in another.
//
//   browser ── veth ── router: NAT, firewall, rate limits ── TUN ── delay line ── TUN ── the edge, in this namespace
import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { createServer } from "node:net";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { REPOSITORY } from "../../e2e/browser/harness/streams.js";
import { launch } from "./browser.js";

const DELAY_LINE = join(REPOSITORY, ".cache", "bin", "delayline");
const LINK_CHECK = fileURLToPath(new URL("linkcheck.js", import.meta.url));
const EDGE_ADDRESS = "10.99.0.1";
const QUEUE_MS = 100;

const publicAddress = (place) => `10.${100 + place}.0.1`;

// An unsolicited packet must be dropped before conntrack confirms it. Otherwise its entry takes the port that the
// viewer's own packet to that peer needs, and hole punching fails.
const firewall = (wan) => `table ip router {
  chain input { type filter hook input priority 0; iifname ${wan} drop; }
  chain forward { type filter hook forward priority 0; iifname ${wan} ct state != { established, related } drop; }
  chain postrouting { type nat hook postrouting priority 100; oifname ${wan} masquerade; }
}`;

function rateLimit(device, mbps) {
  const burstBytes = Math.max(3200, 250 * mbps);
  return `tc qdisc add dev ${device} root tbf rate ${mbps}mbit burst ${burstBytes} latency ${QUEUE_MS}ms`;
}

async function run(command, ...args) {
  return (await promisify(execFile)(command, args, { timeout: 30_000 })).stdout;
}

const shell = (enter, ...lines) => run(...enter, "sh", "-ec", lines.join("\n"));

/** Starts a program that says when it is ready, and that ends with its standard input, so never after we do. */
async function startTethered(command, ...args) {
  const child = spawn(command, args, { stdio: ["pipe", "pipe", "inherit"] });
  const closed = once(child, "close");
  const isReady = await Promise.race([once(child.stdout, "data").then(() => true), closed.then(() => false)]);
  if (!isReady) throw new Error(`${command} ended before it was ready`);
  return {
    pid: child.pid,
    async close() {
      child.stdin.end();
      await closed;
    },
  };
}

async function startNamespace(own) {
  const { pid } = own(await startTethered("unshare", "--net", "sh", "-ec", "ip link set lo up; echo ready; exec cat"));
  return { pid, enter: ["/usr/bin/env", "nsenter", "--target", `${pid}`, "--net"] };
}

async function startHome(own, place, { uplinksMbps, downlinkMbps }) {
  const [router, viewer] = [await startNamespace(own), await startNamespace(own)];
  const uplinkMbps = uplinksMbps[place % uplinksMbps.length];
  const [wan, subnet] = [`wan${place}`, `192.168.${place}`];
  await shell([], `ip link set ${wan} netns ${router.pid}`);
  await shell(
    router.enter,
    "echo 1 >/proc/sys/net/ipv4/ip_forward",
    `ip addr add ${publicAddress(place)}/32 dev ${wan}`,
    `ip link set ${wan} up`,
    `ip route add default dev ${wan}`,
    `ip link add name lan type veth peer name eth0 netns ${viewer.pid}`,
    `ip addr add ${subnet}.1/24 dev lan`,
    "ip link set lan up",
    `nft '${firewall(wan)}'`,
    rateLimit(wan, uplinkMbps),
    rateLimit("lan", downlinkMbps),
  );
  await shell(
    viewer.enter,
    `ip addr add ${subnet}.2/24 dev eth0`,
    "ip link set eth0 up",
    `ip route add default via ${subnet}.1`,
  );
  return { place, uplinkMbps, enter: viewer.enter };
}

/** Answers linkcheck.js: it takes an upload and says how much has arrived, or sends without end. */
async function startRateServer() {
  const filler = Buffer.alloc(64 << 10);
  const server = createServer({ noDelay: true }, (socket) => {
    const flood = () => socket.write(filler, (error) => error || flood());
    let receivedBytes = 0;
    socket.on("error", () => socket.destroy());
    socket.on("data", (chunk) => {
      if (receivedBytes === 0 && chunk[0] === "d".charCodeAt(0)) flood();
      else socket.write(`${receivedBytes + chunk.length}\n`);
      receivedBytes += chunk.length;
    });
  });
  await once(server.listen(0, EDGE_ADDRESS), "listening");
  return server;
}

/** Measures one home of each kind, and the round trip from each to a partner of its own. */
async function printLinks(homes, { uplinksMbps, downlinkMbps }) {
  const check = async ({ enter }, ...args) => JSON.parse(await run(...enter, process.execPath, LINK_CHECK, ...args));
  const server = await startRateServer();
  const measure = async (home) => {
    const partner = homes[home.place + uplinksMbps.length];
    const [{ peerMs }] = await Promise.all([
      check(home, "peer", publicAddress(partner.place)),
      check(partner, "peer", publicAddress(home.place)),
    ]);
    const { edgeMs, upMbps, downMbps } = await check(home, "edge", EDGE_ADDRESS, `${server.address().port}`);
    return (
      `  home ${home.place}: ${edgeMs.toFixed(1)} ms to the edge, ${peerMs.toFixed(1)} ms to a peer through both NATs, ` +
      `${upMbps.toFixed(2)} of ${home.uplinkMbps} Mbit/s up, ${downMbps.toFixed(1)} of ${downlinkMbps} down`
    );
  };
  try {
    console.log((await Promise.all(homes.slice(0, uplinksMbps.length).map(measure))).join("\n"));
  } finally {
    server.close();
  }
}

/** Builds the network and measures it. Each home gets a browser of its own. */
export async function startHomes(own, { viewers, home: links }) {
  const places = Array.from({ length: viewers }, (_, place) => place);
  const devices = [`internet=${EDGE_ADDRESS}`, ...places.map((place) => `wan${place}=${publicAddress(place)}`)];
  own(await startTethered(DELAY_LINE, "-delay", `${links.roundTripMs / 2}ms`, ...devices));
  await shell([], `ip addr add ${EDGE_ADDRESS}/11 dev internet`, "ip link set internet up");

  const homes = [];
  for (const place of places) homes.push(await startHome(own, place, links));
  await printLinks(homes, links);

  // Pages under .localhost count as secure, as HTTPS would make them.
  const name = "edge.localhost";
  const startBrowsers = (own) =>
    Promise.all(homes.map(async ({ enter }) => own(await launch({ enter, name, address: EDGE_ADDRESS }))));
  return { host: EDGE_ADDRESS, name, startBrowsers };
}
