// The headless peer beside Chromium: live relay trees in both directions, and the other forms of title.
import assert from "node:assert/strict";
import { test } from "node:test";
import { assertShared, siteFor } from "../harness/fixtures.js";
import { assertNoComplaint, startHeadless } from "../harness/headless.js";

for (const [stream, player, ready] of [
  ["live", "hls", /connected to the tracker/],
  ["livedash", "dash", /connected to the tracker/],
  ["cmaf", "dash", /holding/],
  ["ranges", "hls", /holding/],
]) {
  test(`${player} plays ${stream} from a seed`, async (t) => {
    const site = await siteFor(t);
    await startHeadless(t, site, stream, ["seed"], ready);
    await assertShared(await site.watch(stream, { player }));
  });
}

test("Chromium is appointed to relay a live stream to a headless viewer with a weak uplink", async (t) => {
  const site = await siteFor(t);
  const viewer = await site.watch("live");
  const args = ["swarm", "--viewers=1", "--upload=100kbit", "--duration=5m", "--json"];
  const swarm = await startHeadless(t, site, "live", args, /1 viewers/);
  await viewer.until(() => peeredge.stats().uploadedBytes > 1_000_000);
  await swarm.interrupt();
  const { peerBytes, troubles } = JSON.parse(swarm.output().match(/^{.*/m)[0]);
  assert.ok(peerBytes > 0);
  assertNoComplaint(troubles);
  await viewer.assertFaithful();
});
