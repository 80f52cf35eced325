// The dashboard's offload on a live stream, where relays fetch for others and part of the figure is inferred.
import assert from "node:assert/strict";
import { test } from "node:test";
import { siteWithDashboard } from "../harness/dashboard.js";

test("offload of a live stream is within 3 points of the wire's", async (t) => {
  const site = await siteWithDashboard(t);
  const viewers = [];
  for (let i = 0; i < 4; i++) viewers.push(await site.watch("live"));
  await Promise.all(viewers.map((viewer) => viewer.playFor(40)));

  // Stopping the players ends the segments' flow, and closing the pages settles the relays' accounts.
  const stop = async (viewer) => {
    await viewer.run(() => player.stopLoad());
    return viewer.run(() => record.segments.reduce((sum, { bytes }) => sum + bytes, 0));
  };
  const handed = (await Promise.all(viewers.map(stop))).reduce((sum, bytes) => sum + bytes);
  await Promise.all(viewers.map((viewer) => viewer.close()));
  let report;
  do report = await site.report();
  while (report.viewers > 0);

  const onWire = 1 - site.relay.sent.allBytes / handed;
  t.diagnostic(`offload: ${report.offload.toFixed(4)} reported, ${onWire.toFixed(4)} on the wire`);
  assert.ok(onWire > 0.1, "too little was shared to tell");
  assert.ok(Math.abs(report.offload - onWire) < 0.03);
});
