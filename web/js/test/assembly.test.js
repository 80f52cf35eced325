import assert from "node:assert/strict";
import { test } from "node:test";
import { Assembly, BLOCK_BYTES } from "../assembly";
import { described, forSeeds } from "./samples";

const anySegment = ({ bytes, pick, below }) =>
  bytes(pick([1, BLOCK_BYTES, BLOCK_BYTES + 1, 3 * BLOCK_BYTES, 1 + below(5 * BLOCK_BYTES)]));

function writeInPieces(assembly, bytes, { below }) {
  for (let at = 0; at < bytes.length; ) {
    const length = below(2 * BLOCK_BYTES);
    assembly.write(bytes.subarray(at, at + length));
    at += length;
  }
}

test("a segment verifies however it is cut up", () =>
  forSeeds(60, async (random) => {
    const segment = anySegment(random);
    const assembly = new Assembly(described(segment));
    writeInPieces(assembly, segment, random);
    assert.ok((await assembly.settle()) && assembly.complete);
    assert.deepEqual(assembly.bytes, segment);
  }));

test("one wrong bit stops it at that block, and an honest source can finish it", () =>
  forSeeds(60, async (random) => {
    const segment = anySegment(random);
    const forged = segment.slice();
    const at = random.below(segment.length);
    forged[at] ^= 1 << random.below(8);
    const assembly = new Assembly(described(segment));
    writeInPieces(assembly, forged, random);
    assert.equal(await assembly.settle(), false);
    assert.equal(assembly.verifiedBytes, at - (at % BLOCK_BYTES));

    writeInPieces(assembly, segment.subarray(assembly.verifiedBytes), random);
    assert.ok((await assembly.settle()) && assembly.complete);
    assert.deepEqual(assembly.bytes, segment);
  }));

test("a source that stops inside a block is honest, and leaves only whole blocks", async () => {
  const assembly = new Assembly(described(new Uint8Array(3 * BLOCK_BYTES)));
  assembly.write(new Uint8Array(BLOCK_BYTES + 100));
  assert.equal(await assembly.settle(), true);
  assert.deepEqual([assembly.verifiedBytes, assembly.receivedBytes], [BLOCK_BYTES, BLOCK_BYTES]);
});

test("a source that sends more than the segment holds is not honest", async () => {
  const assembly = new Assembly(described(new Uint8Array(10)));
  assembly.write(new Uint8Array(11));
  assert.equal(await assembly.settle(), false);
  assert.equal(assembly.verifiedBytes, 0);
});
