import assert from "node:assert/strict";
import { test } from "node:test";
import { MAX_PAYLOAD_BYTES } from "../frames";
import { Store } from "../store";
import { Uploads } from "../uploads";
import { randomFrom } from "./samples";

const SEGMENT = randomFrom(1).bytes(100_000);
const GET = { type: "get", transfer: 1, swarm: "swarm", segment: "segment", offset: 0 };

function setUp({ slots = 5, swarms = ["swarm"] } = {}) {
  const store = new Store(() => 1e6, assert.fail);
  store.add("swarm", "segment", "/url", SEGMENT);
  const frames = [];
  const link = { send: (frame) => frames.push(frame), writable: async () => true };
  const uploads = new Uploads(
    store,
    () => slots,
    () => {},
  );
  return { uploads, frames, peer: { swarms: new Map(swarms.map((swarm) => [swarm, false])), link } };
}

test("a peer gets the segment from its offset on", async () => {
  const { uploads, frames, peer } = setUp();
  await uploads.serve(peer, { ...GET, offset: 65_536 });
  assert.deepEqual(Buffer.concat(frames.map(({ payload }) => payload)), Buffer.from(SEGMENT.subarray(65_536)));
});

test("every request without a right to the bytes gets the same answer", async () => {
  const cases = [
    [{ swarms: ["other"] }, GET],
    [{ swarms: ["other"] }, { ...GET, swarm: "other" }],
    [{ slots: 0 }, GET],
    [{}, { ...GET, segment: "other" }],
    [{}, { ...GET, offset: SEGMENT.length }],
  ];
  for (const [options, get] of cases) {
    const { uploads, frames, peer } = setUp(options);
    await uploads.serve(peer, get);
    assert.deepEqual(frames, [{ type: "decline", transfer: 1, reason: "missing" }]);
  }
});

test("a request past the upload limit is told to come back", async () => {
  const { uploads, frames, peer } = setUp({ slots: 1 });
  await Promise.all([uploads.serve(peer, GET), uploads.serve(peer, { ...GET, transfer: 2 })]);
  assert.deepEqual(frames[0], { type: "decline", transfer: 2, reason: "busy" });
});

test("an upload stops when it is cancelled, or when the pairing ends", async () => {
  for (const stop of [({ uploads, peer }) => uploads.cancel(peer, 1), ({ peer }) => peer.swarms.clear()]) {
    const world = setUp();
    world.peer.link.writable = async () => {
      if (world.frames.length === 1) stop(world);
      return true;
    };
    await world.uploads.serve(world.peer, GET);
    assert.deepEqual(world.frames, [{ type: "data", transfer: 1, payload: SEGMENT.subarray(0, MAX_PAYLOAD_BYTES) }]);
  }
});

test("the store keeps to its budget by dropping the least recently used segment", () => {
  const evicted = [];
  const store = new Store(
    () => 20,
    ({ segment }) => evicted.push(segment),
  );
  for (const segment of ["a", "b", "a", "c"]) store.add("swarm", segment, `/${segment}`, new Uint8Array(10));
  assert.deepEqual(evicted, ["b"]);
  assert.deepEqual([store.holdsUrl("/a"), store.holdsUrl("/b")], [true, false]);
});
