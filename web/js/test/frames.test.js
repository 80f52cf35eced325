import assert from "node:assert/strict";
import { test } from "node:test";
import { decodeFrame, encodeFrame, MAX_FRAME_BYTES, MAX_PAYLOAD_BYTES } from "../frames";
import { forSeeds } from "./samples";

function anyFrame({ pick, below, text, bytes }) {
  const transfer = pick([0, 1, 2 ** 32 - 1, below(2 ** 32)]);
  const names = { swarm: text(20), segment: text(20) };
  return pick([
    { type: pick(["have", "fetching", "abandon"]), ...names },
    { type: "get", transfer, ...names, offset: below(2 ** 32) },
    { type: "cancel", transfer },
    { type: "decline", transfer, reason: text(10) },
    { type: "data", transfer, payload: bytes(pick([1, MAX_PAYLOAD_BYTES, 1 + below(MAX_PAYLOAD_BYTES)])) },
  ]);
}

const control = (json) => Buffer.from(`\0${JSON.stringify(json)}`);

test("frames have the documented bytes", () => {
  const data = { type: "data", transfer: 258, payload: Uint8Array.of(7, 8) };
  assert.deepEqual([...encodeFrame(data)], [1, 0, 0, 1, 2, 7, 8]);
  assert.equal(`${Buffer.from(encodeFrame({ type: "cancel", transfer: 3 }))}`, '\0{"type":"cancel","transfer":3}');
});

test("any frame fits a message and decodes to itself, wherever it lies in a buffer", () =>
  forSeeds(300, (random) => {
    const frame = anyFrame(random);
    const bytes = encodeFrame(frame);
    const padded = new Uint8Array(bytes.length + 3);
    padded.set(bytes, 3);
    assert.ok(bytes.length <= MAX_FRAME_BYTES);
    assert.deepEqual(decodeFrame(padded.subarray(3)), frame);
  }));

test("a damaged frame is either skipped or still a valid frame", () =>
  forSeeds(600, (random) => {
    const whole = encodeFrame(anyFrame(random));
    whole[random.below(Math.min(whole.length, 100))] = random.below(256);
    const frame = decodeFrame(random.pick([whole, whole.subarray(0, random.below(whole.length))]));
    if (frame) assert.deepEqual(decodeFrame(encodeFrame(frame)), frame);
  }));

test("frames that are out of range, or from a later release, are skipped", () => {
  const get = { type: "get", transfer: 1, swarm: "s", segment: "x", offset: 0 };
  const cases = {
    empty: new Uint8Array(),
    "data without bytes": Uint8Array.of(1, 0, 0, 0, 1),
    "too long": new Uint8Array(MAX_FRAME_BYTES + 1).fill(1),
    "later kind": Uint8Array.of(2, 0, 0, 0, 0, 0, 0),
    "later type": control({ type: "later" }),
    "data as JSON": control({ type: "data", transfer: 1, payload: [1] }),
    "negative offset": control({ ...get, offset: -1 }),
    "fractional offset": control({ ...get, offset: 0.5 }),
    "offset past 32 bits": control({ ...get, offset: 2 ** 32 }),
    "long name": control({ ...get, segment: "x".repeat(129) }),
  };
  assert.deepEqual(decodeFrame(control(get)), get);
  for (const [name, bytes] of Object.entries(cases)) assert.equal(decodeFrame(bytes), undefined, name);
});
