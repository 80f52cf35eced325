import assert from "node:assert/strict";
import { test } from "node:test";
import { bufferMs } from "../buffer";
import { backOffMs, CLAIM_GRACE_MS, isTooSlow, nextStep, patienceMs } from "../decide";
import { mayUpload, memoryBudgetBytes } from "../device";
import { ASSUMED_PACE, edgeMs, withSample } from "../pace";
import { resolveRange } from "../range";
import { folderKey } from "../tickets";
import { forSeeds } from "./samples";

const peer = (id, rest) => ({ peer: id, ready: "now", holds: false, fetching: false, cost: 0, ...rest });
const step = (candidates, rest) =>
  nextStep({ self: "m", candidates, nowMs: 100, deadlineMs: 1000, mayClaim: true, ...rest });

test("a request is urgent when the buffer is short or the edge is slow", () => {
  assert.equal(patienceMs({ bufferMs: 0, edgeMs: 10, timeoutMs: 0 }), 0);
  assert.equal(patienceMs({ bufferMs: 4000, edgeMs: 1800, timeoutMs: 0 }), 0);
  assert.equal(patienceMs({ bufferMs: 2000, edgeMs: 100, timeoutMs: 0 }), 1100);
});

test("a wait always leaves time for the edge, before the buffer or the player's timeout runs out", () =>
  forSeeds(500, ({ below, pick }) => {
    const request = { bufferMs: below(40_000), edgeMs: below(3000), timeoutMs: pick([0, below(20_000)]) };
    const patience = patienceMs(request);
    if (patience === 0) return;
    assert.ok(patience + 2 * request.edgeMs < Math.min(request.bufferMs, request.timeoutMs || Infinity));
  }));

test("the next step prefers a holder, then a wait, then a claim", () => {
  const holders = [peer("a", { holds: true, cost: 2 }), peer("b", { holds: true, cost: 1 })];
  assert.deepEqual(step(holders), { do: "pull", peer: "b" });
  assert.equal(step(holders, { nowMs: 1000 }).do, "edge");
  assert.equal(step([peer("a", { holds: true, ready: "soon" })]).do, "wait");
  assert.equal(step([peer("a", { holds: true, ready: "no" })]).do, "edge");
  assert.equal(step([peer("z", { fetching: true })]).do, "wait");
  assert.equal(step([peer("a")]).do, "claim");
  assert.equal(step([peer("a")], { claimedAtMs: 100 }).do, "hold-claim");
  assert.equal(step([peer("a")], { mayClaim: false }).do, "edge");
  assert.equal(step([]).do, "edge");
});

test("of viewers whose claims crossed, exactly one goes to the edge", () =>
  forSeeds(100, ({ below, text }) => {
    const ids = Array.from({ length: 2 + below(6) }, (_, i) => text(5) + i);
    const steps = ids.map((self) => {
      const others = ids.filter((id) => id !== self).map((id) => peer(id, { fetching: true }));
      return step(others, { self, claimedAtMs: 100 - CLAIM_GRACE_MS }).do;
    });
    assert.deepEqual(steps.sort(), ["edge", ...ids.slice(1).map(() => "wait")]);
  }));

test("a transfer is too slow when it is silent, late, or on course to be late", () => {
  const progress = { startedAtMs: 0, heardAtMs: 1000, receivedBytes: 100, remainingBytes: 100 };
  assert.equal(isTooSlow(progress, 1000, 3000), false);
  assert.equal(isTooSlow(progress, 2500, 9000), true);
  assert.equal(isTooSlow(progress, 1000, 1000), true);
  assert.equal(isTooSlow({ ...progress, remainingBytes: 300 }, 1000, 3000), true);
  assert.equal(isTooSlow({ ...progress, remainingBytes: 0 }, 5000, 3000), false);
});

test("back-off doubles, is spread, and has a ceiling", () => {
  assert.deepEqual([backOffMs(0, 0), backOffMs(2, 0.5), backOffMs(5000, 0.5)], [500, 4000, 30_000]);
});

test("the buffer is what the neediest playing element can reach", () => {
  const element = (ranges, rest) => ({
    buffered: { length: ranges.length, start: (i) => ranges[i][0], end: (i) => ranges[i][1] },
    ...{ currentTime: 2, paused: false, playbackRate: 1, ...rest },
  });
  const smallGap = [0, 4.125, 20].map((start) => [start, start + 4]);
  assert.equal(bufferMs([]), 0);
  assert.equal(bufferMs([element([[5, 9]])]), 0);
  assert.equal(bufferMs([element(smallGap)]), 6125);
  assert.equal(bufferMs([element([[0, 10]], { playbackRate: 2 })]), 4000);
  assert.equal(bufferMs([element([[0, 10]]), element([[0, 5]]), element([], { paused: true })]), 3000);
});

test("the pace follows the edge's recent replies", () => {
  let pace = ASSUMED_PACE;
  for (let i = 0; i < 20; i++) pace = withSample(pace, { latencyMs: 20, bytes: 500_000, transferMs: 1000 });
  assert.equal(Math.round(edgeMs(pace, 250_000)), 520);
});

test("nothing is uploaded where the viewer pays for bytes, and a small device keeps less", () => {
  for (const connection of [{ saveData: true }, { metered: true }, { type: "cellular" }]) {
    assert.equal(mayUpload({ connection }), false);
  }
  assert.equal(mayUpload({}), true);
  assert.equal(memoryBudgetBytes(128 << 20, { deviceMemory: 2 }), 32 << 20);
  assert.equal(memoryBudgetBytes(128 << 20, {}), 128 << 20);
});

test("only one satisfiable range is resolved", () => {
  assert.deepEqual(resolveRange("bytes=2-4", 10), { start: 2, end: 5 });
  assert.deepEqual(resolveRange("bytes=2-99", 10), { start: 2, end: 10 });
  assert.deepEqual(resolveRange("bytes=2-", 10), { start: 2, end: 10 });
  assert.deepEqual(resolveRange("bytes=-3", 10), { start: 7, end: 10 });
  for (const header of ["bytes=10-", "bytes=-0", "bytes=-", "bytes=4-2", "bytes=0-1,3-4", "items=0-1"]) {
    assert.equal(resolveRange(header, 10), undefined, header);
  }
});

test("URLs look like one another's segments when folder and extension agree", () => {
  const key = folderKey("https://a.example/v/seg1.ts");
  assert.equal(folderKey("https://a.example/v/x.y.TS?t=1.2"), key);
  for (const other of ["a.example/v/index.m3u8", "a.example/v/w/seg1.ts", "b.example/v/seg1.ts", "a.example/v/seg"]) {
    assert.notEqual(folderKey(`https://${other}`), key, other);
  }
});
