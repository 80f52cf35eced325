import assert from "node:assert/strict";
import { test } from "node:test";
import { noTotals, Playback } from "../player/playback";
import { StuckWatch } from "../player/stuck";

/** Each step is a time and what has changed in the element by then. It gives the reports of 35 s. */
function reportsOf(t, ...steps) {
  t.mock.timers.enable({ apis: ["setInterval"] });
  const media = { paused: false, ended: false, isConnected: true, networkState: 2, readyState: 0 };
  const playback = new Playback(media, 0, 0);
  const reports = [];
  let nowMs = 0;
  const watch = new StuckWatch(media, playback, (stuck) => reports.push(`${stuck} at ${nowMs / 1000}`));
  while (nowMs < 35_000) {
    for (const [, { emptied, ...change }] of steps.filter(([atMs]) => atMs === nowMs)) {
      Object.assign(media, change);
      if (emptied) playback.restart(nowMs);
      playback.observe(noTotals(), nowMs);
      watch.observe(nowMs, emptied);
    }
    nowMs += 1000;
    t.mock.timers.tick(1000);
  }
  t.mock.timers.reset();
  return reports.join(", ");
}

const start = [0, {}];
const ready = { readyState: 4 };
const dry = { readyState: 2 };
const destroyed = { emptied: true, paused: true, readyState: 0, networkState: 0, error: null };

test("a viewer without a picture is reported every 10 s, until it has one", (t) => {
  assert.equal(reportsOf(t, start), "starting at 10, starting at 20, starting at 30");
  assert.equal(reportsOf(t, [0, ready], [2000, dry], [25_000, ready]), "stalled at 12, stalled at 22");
  assert.equal(reportsOf(t, [0, ready], [20_000, { seeking: true, ...dry }]), "stalled at 30");
});

test("a player that gives up is reported, whether it pauses, fails or is destroyed", (t) => {
  assert.equal(reportsOf(t, [0, ready], [20_000, dry], [21_000, { paused: true }]), "stalled at 30");
  assert.equal(reportsOf(t, [0, ready], [20_000, { error: {}, paused: true }]), "failed at 30");
  assert.equal(reportsOf(t, start, [1000, { error: {}, networkState: 3 }]), "failed at 10, failed at 20, failed at 30");
  assert.equal(reportsOf(t, [0, ready], [2000, dry], [6000, destroyed]), "stalled at 12");
  assert.equal(reportsOf(t, [0, ready], [2000, { error: {} }], [2000, destroyed]), "failed at 12");
});

test("short waits, a recovery, and a viewer who pauses or leaves are not reported", (t) => {
  for (const steps of [
    [start, [9000, ready], [10_000, dry], [19_000, ready]],
    [[0, { paused: true }]],
    [[0, { paused: true, autoplay: true, ...ready }]],
    [start, [1000, { ended: true, ...dry }]],
    [start, [1000, { ...destroyed, autoplay: true }]],
    [start, [5000, { isConnected: false }]],
    [start, [1000, ready], [2000, destroyed], [2000, { error: {}, networkState: 3 }]],
    [start, [1000, { error: {} }], [1000, destroyed], [2000, { paused: false, networkState: 2, ...ready }]],
  ]) {
    assert.equal(reportsOf(t, ...steps), "", JSON.stringify(steps));
  }
});
