import assert from "node:assert/strict";
import { test } from "node:test";
import { StallWatch } from "../native/stall";

/** Whether a minute brings a stall. `step` runs before each second. */
function stalls(state, step = () => {}) {
  const media = { paused: false, ended: false, readyState: 2, playbackRate: 1, currentTime: 20, ...state };
  const watch = new StallWatch(media);
  return Array.from({ length: 60 }).some((_, second) => {
    step({ media, watch, second });
    return watch.tick();
  });
}

const download =
  (end) =>
  ({ watch, second }) =>
    watch.downloads.set("main", { stats: { loaded: second, loading: { end } } });

const liveUntil =
  (liveEnd) =>
  ({ watch }) =>
    Object.assign(watch, { liveEnd });

test("an element that waits with nothing on its way has stalled", () => {
  assert.ok(stalls({}));
  assert.ok(stalls({ readyState: 4 }), "a frozen picture");
  assert.ok(stalls({ paused: true, readyState: 0 }), "autoplay that never starts");
  assert.ok(stalls({}, download(1)), "segments that come and do not help");
  assert.ok(stalls({}, liveUntil(30)), "a live stream that has more");
});

test("a wait that the browser's own player would have too is no stall", (t) => {
  assert.ok(!stalls({}, ({ media }) => media.currentTime++));
  for (const state of [{ paused: true }, { ended: true }, { playbackRate: 0 }]) assert.ok(!stalls(state));
  assert.ok(!stalls({}, download(0)), "a slow link");
  assert.ok(!stalls({}, liveUntil(20.1)), "an encoder that has stopped");
  document.hidden = true;
  t.after(() => Object.assign(document, { hidden: false }));
  assert.ok(!stalls({ readyState: 0 }), "a tab that was never shown");
});
