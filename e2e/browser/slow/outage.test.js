// The edge is killed while viewers watch.
import assert from "node:assert/strict";
import { test } from "node:test";
import { seeder, siteFor } from "../harness/fixtures.js";

test("linked viewers go on sharing the segments that were described to them", async (t) => {
  const site = await siteFor(t);
  await seeder(site, "ts");
  const viewer = await site.watch("ts", { buffer: 6 });
  await viewer.gotFromPeers();
  await viewer.until(() => spy.heard.filter(({ type }) => type === "upcoming").length >= 15);

  await site.killEdge();
  await viewer.until(() => peeredge.stats().state === "disconnected");
  const had = await viewer.run(() => record.segments.length);
  await viewer.play(3);
  await viewer.until((had) => record.segments.length >= had + 10, had);
  await viewer.assertFaithful();
});

test("with fallback_origin, playback goes on from the origin, on demand and live", async (t) => {
  const site = await siteFor(t, { cors: true, peers: ["fallback_origin ORIGIN"] });
  const viewers = [
    await site.watch("ts"),
    await site.watch("ranges", { player: "dash" }),
    await site.watch("live"),
    await site.watch("live", { player: "shaka" }),
  ];
  for (const viewer of viewers) await viewer.until(() => peeredge.stats().state === "connected");
  const direct = ({ requests }) =>
    requests.filter(({ server, path }) => server !== site.url && path.startsWith("/media/"));
  assert.deepEqual(viewers.flatMap(direct), []);

  await site.killEdge();
  // That is longer than any of the buffers.
  await Promise.all(viewers.map((viewer) => viewer.playFor(14)));
  for (const viewer of viewers) await viewer.assertFaithful();
  for (const viewer of viewers.slice(2)) assert.ok(direct(viewer).some(({ path }) => path.endsWith(".m3u8")));
});

test("with fallback_origin, playback also outlasts an edge that falls silent", async (t) => {
  const site = await siteFor(t, { cors: true, peers: ["fallback_origin ORIGIN"] });
  const viewers = [await site.watch("ts"), await site.watch("live")];
  for (const viewer of viewers) await viewer.until(() => peeredge.stats().state === "connected");

  site.freezeEdge();
  await Promise.all(viewers.map((viewer) => viewer.playFor(14)));
  for (const viewer of viewers) await viewer.assertFaithful();
});
