// Four stock players, on HLS and on DASH, are one swarm where their manifests list the same bytes.
import { test } from "node:test";
import { assertShared, seeder, siteFor } from "./harness/fixtures.js";

test("hls.js, dash.js, Shaka and Video.js share the picture and the sound of one CMAF stream", async (t) => {
  const site = await siteFor(t);
  const first = await seeder(site, "cmaf", { buffer: 40 });
  const others = [];
  for (const player of ["dash", "shaka", "videojs"]) others.push(await site.watch("cmaf", { player }));
  for (const viewer of others) for (const rendition of [/r0-seg/, /r1-seg/]) await viewer.gotFromPeers(rendition);
  await first.assertFaithful();
  await first.close();

  const last = await site.watch("cmaf");
  await Promise.all([last, ...others].map((viewer) => assertShared(viewer)));
});

test("byte ranges of one file are shared between an HLS playlist and a DASH SegmentBase", async (t) => {
  const site = await siteFor(t);
  const holder = await seeder(site, "ranges", { buffer: 40 });
  const viewers = [await site.watch("ranges", { player: "dash" }), await site.watch("ranges", { player: "shaka" })];
  for (const viewer of viewers) await viewer.gotFromPeers(/all\.mp4/, 2);
  await holder.linked(2);
  await Promise.all(viewers.map((viewer) => assertShared(viewer)));
});
