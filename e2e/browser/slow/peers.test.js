// Peers that misbehave, and viewers that lose their right to watch. ../safety.test.js has the peer with wrong bytes.
import assert from "node:assert/strict";
import { test } from "node:test";
import { assertShared, seeder, siteFor, statusOf } from "../harness/fixtures.js";
import { SESSION } from "../harness/origin.js";

for (const [behaviour, fault, complaint] of [
  ["lies about what it holds", "deny", "lied"],
  ["drips", "drip", "dripped"],
  ["floods", "flood", "flooded"],
]) {
  test(`a peer that ${behaviour} is dropped and not paired again, and costs no stall`, async (t) => {
    const site = await siteFor(t);
    const bad = await seeder(site, "ts", { buffer: 100 });
    await bad.misbehave(fault, 0);
    const [{ peer }] = await bad.heard("welcome");
    const viewer = await site.watch("ts");
    await viewer.until(() => spy.said.some(({ type }) => type === "unpair"));
    assert.deepEqual(await viewer.said("unpair"), [{ type: "unpair", peer, reason: complaint }]);

    // Each join is an occasion to be paired.
    const joins = (await viewer.heard("joined")).length;
    await viewer.run(async () => {
      const { headers } = await spy.fetch("/media/ts/seg0.ts", { method: "HEAD", cache: "no-store" });
      spy.say({ type: "join", id: 2 ** 31, ticket: headers.get("peeredge-ticket") });
    });
    await viewer.eventually(async () => (await viewer.heard("joined")).length > joins);
    await viewer.playFor(2);
    await viewer.assertFaithful();
    assert.deepEqual([(await viewer.heard("paired")).length, (await viewer.stats()).peers], [1, 0]);
    assert.equal(await viewer.run(() => record.stalls), 0);
  });
}

test("one false complaint bans nobody", async (t) => {
  const site = await siteFor(t);
  const honest = await seeder(site, "ts");
  const [{ peer }] = await honest.heard("welcome");
  const accuser = await site.watch("ts", { paused: true });
  await accuser.linked();
  await accuser.run((peer) => {
    for (let left = 10; left > 0; left--) spy.say({ type: "unpair", peer, reason: "wrong-bytes" });
  }, peer);
  await honest.until(() => spy.heard.some(({ type }) => type === "unpaired"));
  await accuser.close();
  await assertShared(await site.watch("ts"));
});

test("a viewer whose login is revoked drops out when its ticket ends", async (t) => {
  const site = await siteFor(t, { login: true, peeredge: ["limits {", "ticket_lifetime 8s", "}"] });
  const session = { ...SESSION, value: `${SESSION.value}-who-left` };
  const holder = await seeder(site, "ts", { session: SESSION });
  const viewer = await site.watch("ts", { session });
  await assertShared(viewer);
  await viewer.run(() => video.pause());

  site.origin.forbid(session);
  await viewer.until(() => spy.heard.some(({ type, reason }) => type === "left" && reason === "expired"));
  for (const each of [viewer, holder]) await each.until(() => peeredge.stats().peers === 0);
  // The first two may have been fetched ahead, and the last is the holder's alone.
  const played = await viewer.run(() => record.segments.length);
  for (const number of [played, played + 1, 25]) {
    assert.equal(await viewer.run(statusOf, `/media/ts/seg${number}.ts`), 403);
  }
  await assertShared(await site.watch("ts", { session: SESSION }));
});
