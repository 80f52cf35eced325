import assert from "node:assert/strict";
import { test } from "node:test";
import { expiryMs } from "../swarm/ticketrequests";
import { Tickets } from "../swarm/tickets";
import { OVERDUE_MS, Tracker } from "../swarm/tracker";
import { turn, useClock } from "./clock";

const SEGMENT_URL = "https://edge.example/v/seg1.ts";

function setUp(t) {
  const advance = useClock(t);
  const sockets = [];
  t.mock.method(Math, "random", () => 0.5);
  globalThis.WebSocket = class {
    sent = [];
    constructor() {
      sockets.push(this);
    }
    send = (text) => this.sent.push(JSON.parse(text));
    close() {}
    say = (message) => this.onmessage({ data: JSON.stringify(message) });
    answer = (message) => this.say({ id: this.sent.at(-1).id, ...message });
  };
  const tracker = new Tracker(new URL("wss://edge.example/ws"), { message() {}, state() {} });
  tracker.connect();
  sockets[0].say({ type: "welcome", peer: "me", iceServers: [], limits: { messagesPerSecond: 10 } });
  return { advance, tracker, sockets, socket: sockets[0] };
}

test("no request waits for a tracker that is overdue, and a dead one is dropped", async (t) => {
  const { advance, tracker } = setUp(t);
  const lookup = tracker.lookUp({ url: SEGMENT_URL });
  assert.equal(tracker.responsive, true);
  await advance(OVERDUE_MS);
  assert.equal(tracker.responsive, false);
  await advance(10_000);
  assert.equal(await lookup, undefined);
  assert.equal(tracker.connected, false);
});

test("a segment that the edge is still fetching is asked about again, for as long as there is time", async (t) => {
  const { advance, tracker, socket } = setUp(t);
  const lookup = tracker.lookUp({ url: SEGMENT_URL }, { want: true }, 100);
  for (const waitMs of [25, 40, 64]) {
    socket.answer({ type: "miss", reason: "pending" });
    await advance(waitMs);
  }
  assert.deepEqual([await lookup, socket.sent.length], [undefined, 3]);
});

test("reconnection backs off", async (t) => {
  const { advance, sockets } = setUp(t);
  for (const waitMs of [1000, 2000, 4000]) {
    const { length } = sockets;
    sockets.at(-1).onclose({ reason: "shutdown" });
    await advance(waitMs - 1);
    assert.equal(sockets.length, length);
    await advance(1);
    assert.equal(sockets.length, length + 1);
  }
});

test("a viewer without a ticket does not come back by itself", async (t) => {
  const { advance, sockets, socket } = setUp(t);
  socket.onclose({ reason: "no-ticket" });
  await advance(60_000);
  assert.equal(sockets.length, 1);
});

test("messages keep their order and the tracker's rate", async (t) => {
  const { advance, tracker, socket } = setUp(t);
  const messages = Array.from({ length: 30 }, (_, i) => ({ type: "unpair", peer: `${i}` }));
  for (const message of messages) tracker.tell(message);
  assert.equal(socket.sent.length, 10);
  await advance(1000);
  assert.equal(socket.sent.length, 20);
  await advance(1000);
  assert.deepEqual(socket.sent, messages);
});

function setUpTickets(t) {
  const world = { ...setUp(t), heads: [] };
  const head = async (request) => {
    world.heads.push(request);
    return new Response(null, { headers: { "peeredge-ticket": "fresh" } });
  };
  world.tickets = new Tickets(world.tracker, head, { admitted: () => true, joined() {} });
  const headers = { authorization: "Bearer viewer", range: "bytes=0-", "cmcd-request": "bl=1" };
  world.tickets.accept(new Request(SEGMENT_URL, { headers, credentials: "include" }), "first");
  return world;
}

test("a refused ticket is replaced through a HEAD with the player's credentials", async (t) => {
  const { socket, heads } = setUpTickets(t);
  socket.answer({ type: "refused", request: "join", reason: "expired-ticket" });
  await turn();
  const [{ method, cache, credentials, headers }] = heads;
  assert.deepEqual([method, cache, credentials], ["HEAD", "no-store", "include"]);
  assert.deepEqual(Object.fromEntries(headers), { authorization: "Bearer viewer", range: "bytes=0-" });
  assert.equal(socket.sent.at(-1).ticket, "fresh");
});

test("a membership is renewed only while the player uses it", async (t) => {
  const { advance, socket, heads, tickets } = setUpTickets(t);
  for (const idleMs of [90_000, 300_000]) {
    socket.answer({ type: "joined", swarm: "swarm" });
    await advance(idleMs);
    tickets.renew("swarm");
    await turn();
    assert.equal(heads.length, 1);
  }
});

test("once a HEAD has brought a stale ticket, each is exchanged", async (t) => {
  const { socket, heads, tickets } = setUpTickets(t);
  const stale = { type: "refused", request: "join", reason: "stale-ticket", swarm: "swarm" };
  for (const answer of [stale, stale, { type: "joined", swarm: "swarm" }]) {
    socket.answer(answer);
    await turn();
  }
  tickets.renew("swarm");
  await turn();
  const exchanges = heads.map(({ url }) => url).filter((url) => url !== SEGMENT_URL);
  assert.equal(new Set(exchanges).size, 2);
  for (const url of exchanges) assert.match(url, /\/v\/seg1\.ts\.peeredge-\d+~0-~fresh\.ts$/);
});

test("a ticket's expiry is read from its start, and other text has none", () => {
  for (const ms of [0, 1_798_153_200_123, 0x1fb_ff3e_fbff]) {
    const ticket = Buffer.alloc(60, 0xff);
    ticket.writeBigUInt64BE(BigInt(ms));
    assert.equal(expiryMs(ticket.toString("base64url")), ms);
  }
  assert.deepEqual([undefined, "", "short", "not Base64 at all"].map(expiryMs), [0, 0, 0, 0]);
});
