// Measures a home's link from inside it, and prints JSON. See homes.js.
//
//   linkcheck.js peer ADDRESS        while the other home does the same: the round trip through both NATs
//   linkcheck.js edge ADDRESS PORT   the round trip to the edge, and TCP's rate each way
import { createSocket } from "node:dgram";
import { once } from "node:events";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { median } from "./figures.js";

const PUNCH_PORT = 5000;
const RAMP_MS = 1000;
const RATE_MS = 1000;

async function peerRoundTrip(address) {
  const socket = createSocket("udp4").bind(PUNCH_PORT);
  const send = (message) => socket.send(JSON.stringify(message), PUNCH_PORT, address);
  const tripsMs = [];
  socket.on("message", (text) => {
    const { ping, pong } = JSON.parse(text);
    if (ping) send({ pong: ping });
    else tripsMs.push(performance.now() - pong);
  });
  for (let pings = 0; pings < 30; pings++) {
    send({ ping: performance.now() });
    await sleep(50);
  }
  socket.close();
  if (tripsMs.length === 0) throw new Error(`no packet came through the NAT of ${address}`);
  return median(tripsMs);
}

async function withSocket(host, port, measure) {
  const socket = connect({ host, port, noDelay: true });
  await once(socket, "connect");
  const result = await measure(socket);
  socket.resetAndDestroy();
  return result;
}

async function roundTrip(socket) {
  const tripsMs = [];
  while (tripsMs.length < 7) {
    const sentMs = performance.now();
    socket.write("p");
    await once(socket, "data");
    tripsMs.push(performance.now() - sentMs);
  }
  return median(tripsMs);
}

/** Megabits a second, once TCP has left its slow start. */
async function rate(bytesSoFar) {
  await sleep(RAMP_MS);
  const [fromBytes, fromMs] = [bytesSoFar(), performance.now()];
  await sleep(RATE_MS);
  return (8 * (bytesSoFar() - fromBytes)) / (performance.now() - fromMs) / 1000;
}

function upload(socket) {
  let arrivedBytes = 0;
  socket.on("data", (counts) => {
    arrivedBytes = Math.max(arrivedBytes, ...`${counts}`.split("\n").map(Number));
  });
  socket.write(Buffer.alloc(32 << 20));
  return rate(() => arrivedBytes);
}

function download(socket) {
  socket.resume().write("d");
  return rate(() => socket.bytesRead);
}

const [mode, address, port] = process.argv.slice(2);
const result =
  mode === "peer"
    ? { peerMs: await peerRoundTrip(address) }
    : {
        edgeMs: await withSocket(address, port, roundTrip),
        upMbps: await withSocket(address, port, upload),
        downMbps: await withSocket(address, port, download),
      };
console.log(JSON.stringify(result));
