// The edge's own page plays a stream, and its viewers share it.
import assert from "node:assert/strict";
import { test } from "node:test";
import { siteFor } from "./harness/fixtures.js";
import { mediaAt } from "./harness/origin.js";
import { encodedStream } from "./harness/streams.js";
import { openPage, watchPageOf } from "./harness/watchpage.js";

const SEGMENTS = 80;

/** Moves on through the buffer until the player has had the whole stream. */
const loadAll = (viewer) =>
  viewer.until(() => {
    const end = video.buffered.length ? video.buffered.end(video.buffered.length - 1) : 0;
    if (end - video.currentTime > 28) video.currentTime = end - 16;
    return end > video.duration - 1;
  });

test("four viewers of the watch page save 60% on the wire, with the page and its player counted", async (t) => {
  await encodedStream("ts");
  const site = await siteFor(t);
  const viewers = [];
  for (let count = 0; count < 4; count++) {
    const viewer = await openPage(site, watchPageOf("/media/ts/index.m3u8"));
    await viewer.until(() => video.played.length > 0);
    await viewer.run(() => video.pause());
    await viewer.inState("connected");
    await viewer.linked(count);
    await loadAll(viewer);
    viewers.push(viewer);
  }

  let streamBytes = 0;
  for (let number = 0; number < SEGMENTS; number++) streamBytes += (await mediaAt(`/media/ts/seg${number}.ts`)).length;
  const offload = 1 - site.relay.sent.allBytes / (viewers.length * streamBytes);
  t.diagnostic(`offload ${offload.toFixed(3)}`);
  assert.ok(offload >= 0.6, `offload ${offload}`);

  const last = viewers.at(-1);
  await last.page.getByRole("status").getByText("Sharing with 3 other viewers.").waitFor();
  await last.page.getByText(`From peers${((await last.stats()).peerBytes / 1e6).toFixed(1)} MB`).waitFor();
  await viewers[0].page.getByText(/^Sent to peers[1-9]/).waitFor();
  for (const viewer of viewers) assert.deepEqual([...(await viewer.run(() => violations)), ...viewer.exceptions], []);
});
