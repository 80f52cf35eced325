import assert from "node:assert/strict";
import { test } from "node:test";
import { BLOCK_BYTES } from "../assembly";
import { Download } from "../download";
import { Peer } from "../peer";
import { reply } from "../reply";
import { Changes } from "../wait";
import { turn, until, useClock } from "./clock";
import { described, randomFrom } from "./samples";

const SEGMENT = randomFrom(1).bytes(4 * BLOCK_BYTES + 100);
const URL = "https://edge.example/seg1.ts";
const DEADLINE_MS = 3000;

const byRange = (headers) => new Response(SEGMENT.subarray(headers.get("range").match(/\d+/)[0]), { status: 206 });

/** A download among peers that say only what the test makes them say. */
function setUp(t, { ids = ["a"], holders = ids, edge = byRange, before } = {}) {
  const world = { advance: useClock(t), banned: [], ranges: [], offered: [], aborter: new AbortController() };
  const changes = new Changes();
  t.mock.method(Math, "random", () => 0);
  world.peers = ids.map((id) => {
    const link = { open: true, sent: [], send: (frame) => link.sent.push(frame) };
    const peer = new Peer(id, link);
    peer.swarms.set("swarm", false);
    return peer;
  });
  world.say = (peer, frame) => {
    peer.receive({ swarm: "swarm", segment: "segment", transfer: peer.link.sent.at(-1)?.transfer, ...frame });
    changes.notify();
  };
  before?.(world);
  const offer = (name) => [name, () => world.offered.push(name)];
  const around = {
    self: "m",
    mesh: { changes, peersOf: () => world.peers, ban: ({ id }) => world.banned.push(id) },
    offers: Object.fromEntries(["claim", "release", "keep"].map(offer)),
    onEdgeBytes() {},
    async fetch(_, { headers }) {
      world.ranges.push(headers.get("range"));
      return edge(headers);
    },
  };
  const request = { url: URL, headers: new Headers(), signal: world.aborter.signal };
  world.download = new Download(around, request, described(SEGMENT, { holders }), DEADLINE_MS);
  world.whole = () => world.download.upTo(SEGMENT.length);
  world.sendBlocks = (peer, count) => {
    world.say(peer, { type: "data", payload: SEGMENT.subarray(0, count * BLOCK_BYTES + 9) });
    return world.download.upTo(count * BLOCK_BYTES);
  };
  return world;
}

test("a whole transfer never touches the edge, and is offered on", async (t) => {
  const { peers, say, whole, ranges, offered } = setUp(t);
  say(peers[0], { type: "data", payload: SEGMENT });
  assert.deepEqual(await whole(), SEGMENT);
  await until(() => offered.includes("keep"));
  assert.deepEqual(ranges, []);
});

test("a peer that falls silent is cancelled, and the edge sends only the rest", async (t) => {
  const { peers, sendBlocks, advance, whole, ranges, download } = setUp(t);
  await sendBlocks(peers[0], 2);
  await advance(1500);
  assert.deepEqual(await whole(), SEGMENT);
  assert.deepEqual(ranges, [`bytes=${2 * BLOCK_BYTES}-`]);
  assert.deepEqual([download.peerBytes, download.edgeBytes], [2 * BLOCK_BYTES, 2 * BLOCK_BYTES + 100]);
  assert.equal(peers[0].link.sent.at(-1).type, "cancel");
});

test("a server that ignores the range still finishes the segment", async (t) => {
  const { peers, sendBlocks, advance, whole } = setUp(t, { edge: () => new Response(SEGMENT) });
  await sendBlocks(peers[0], 1);
  await advance(1500);
  assert.deepEqual(await whole(), SEGMENT);
});

test("a segment that changed at the edge is not spliced onto the old one", async (t) => {
  const edge = () => new Response(randomFrom(2).bytes(SEGMENT.length));
  const { peers, sendBlocks, advance, whole, offered } = setUp(t, { edge });
  await sendBlocks(peers[0], 1);
  await advance(1500);
  assert.equal(await whole(), undefined);
  assert.deepEqual(offered, []);
});

test("a liar is banned, and the next holder is asked from the last good block", async (t) => {
  const { peers, say, whole, banned } = setUp(t, { ids: ["a", "b"] });
  const forged = SEGMENT.slice();
  forged[BLOCK_BYTES] ^= 1;
  say(peers[0], { type: "data", payload: forged });
  await until(() => peers[1].link.sent.length);
  assert.equal(peers[1].link.sent[0].offset, BLOCK_BYTES);
  say(peers[1], { type: "data", payload: SEGMENT.subarray(BLOCK_BYTES) });
  assert.deepEqual(await whole(), SEGMENT);
  assert.deepEqual(banned, ["a"]);
});

test("a busy holder is asked again, and one that lacks the segment is not", async (t) => {
  const { peers, say, advance, whole, ranges } = setUp(t);
  say(peers[0], { type: "decline", reason: "busy" });
  await advance(200);
  say(peers[0], { type: "decline", reason: "missing" });
  assert.equal(await whole(), undefined);
  assert.deepEqual([peers[0].link.sent.map(({ type }) => type), ranges], [["get", "get"], []]);
});

test("a claim is waited for until the deadline, and a peer that broke it is then passed over", async (t) => {
  const before = ({ peers, say }) => say(peers[0], { type: "fetching" });
  const { peers, advance, whole } = setUp(t, { holders: [], before });
  await advance(DEADLINE_MS - 100);
  assert.equal(await Promise.race([whole(), turn().then(() => "waiting")]), "waiting");
  await advance(100);
  assert.equal(await whole(), undefined);
  assert.equal(peers[0].candidateFor(described(SEGMENT)).ready, "no");
});

test("a viewer withdraws its claim for one that outranks it", async (t) => {
  const { peers, say, offered } = setUp(t, { holders: [] });
  say(peers[0], { type: "fetching" });
  await turn();
  assert.deepEqual(offered, ["claim", "release"]);
});

test("an abort cancels the transfer, and asks the edge for nothing", async (t) => {
  const { peers, sendBlocks, aborter, advance, whole, ranges } = setUp(t);
  await sendBlocks(peers[0], 1);
  aborter.abort();
  await advance(50);
  assert.equal(await whole(), undefined);
  assert.deepEqual([peers[0].link.sent.at(-1).type, ranges], ["cancel", []]);
});

test("bytes from memory reach the player as copies, no sooner than they are due", async (t) => {
  const advance = useClock(t);
  globalThis.location = { origin: "https://edge.example" };
  const response = await reply({
    request: new Request(URL),
    size: SEGMENT.length,
    supply: { upTo: async () => SEGMENT },
    dueAtMs: (bytes) => 100 * Math.ceil(bytes / BLOCK_BYTES),
    onDelivered() {},
  });
  const times = [];
  const reading = (async () => {
    for await (const chunk of response.body) {
      assert.notEqual(chunk.buffer, SEGMENT.buffer);
      times.push(performance.now());
    }
  })();
  await advance(500);
  await reading;
  assert.deepEqual(times, [100, 200, 300, 400, 500]);
});
