// Peers never give a viewer wrong bytes, nor bytes that the edge would refuse it.
import assert from "node:assert/strict";
import { test } from "node:test";
import { assertShared, seeder, siteFor, statusOf } from "./harness/fixtures.js";
import { SESSION } from "./harness/origin.js";

test("a peer that sends wrong bytes is dropped, and none of them reaches the player", async (t) => {
  const site = await siteFor(t);
  const liar = await seeder(site, "ts");
  await liar.misbehave("corrupt");
  const viewer = await site.watch("ts", { buffer: 4 });
  await liar.until(() => spy.faults > 0);
  await viewer.until(() => peeredge.stats().peers === 0);
  await viewer.playFor(6);
  await viewer.assertFaithful();
  assert.equal(await viewer.run(() => spy.links), 1);
  assert.equal((await viewer.said("unpair"))[0].reason, "wrong-bytes");
});

async function assertAlone(viewer) {
  assert.deepEqual([await viewer.said("join"), await viewer.heard("paired")], [[], []]);
  assert.equal(await viewer.run(() => spy.links), 0);
}

test("members behind a cookie login share, and a stranger gets neither segments nor peers", async (t) => {
  const site = await siteFor(t, { login: true });
  await seeder(site, "ts", { session: SESSION });
  await assertShared(await site.watch("ts", { session: SESSION }));

  const stranger = await site.watch("ts");
  await stranger.until(() => record.errors.length > 0);
  assert.equal(await stranger.run(statusOf, "/media/ts/seg3.ts"), 403);
  await assertAlone(stranger);
});

test("segments that only the origin can authorise play, and are not shared", async (t) => {
  const site = await siteFor(t, { membersOnly: true });
  const viewers = [await site.watch("ts", { session: SESSION }), await site.watch("ts", { session: SESSION })];
  for (const viewer of viewers) {
    await viewer.playFor(2);
    await viewer.assertFaithful();
    await assertAlone(viewer);
  }
});

test("with authorize_each, a peer's segment takes a HEAD, and a refusal stands", async (t) => {
  const site = await siteFor(t, { login: true, peers: ["authorize_each"] });
  const trial = { ...SESSION, value: `${SESSION.value}-on-trial` };
  site.origin.forbid(trial, "/media/ts/seg79.ts");
  const holder = await seeder(site, "ts", { session: SESSION });
  assert.equal(await holder.run(statusOf, "/media/ts/seg79.ts"), 200);

  const viewer = await site.watch("ts", { session: trial });
  await assertShared(viewer);
  const shared = await viewer.run(() => spy.segments.filter(({ peerBytes }) => peerBytes));
  for (const { url } of shared) {
    assert.ok(
      viewer.requests.some(({ method, path }) => method === "HEAD" && url.endsWith(path)),
      `no HEAD for ${url}`,
    );
  }
  assert.equal(await viewer.run(statusOf, "/media/ts/seg79.ts"), 403);
  assert.deepEqual(await viewer.run(() => spy.heardHave), []);
});
