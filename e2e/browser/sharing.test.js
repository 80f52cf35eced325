// Stock players on pages that know nothing of peeredge share segments, and play on through every failure.
import assert from "node:assert/strict";
import { test } from "node:test";
import { assertShared, seeder, siteFor, untilTaken } from "./harness/fixtures.js";
import { startRedis } from "./harness/servers.js";

async function siteOn(index, t) {
  if (index === "memory") return siteFor(t);
  const redis = await startRedis();
  t.after(() => redis.close());
  return { ...(await siteFor(t, { peeredge: [`redis ${redis.url}`] })), redis };
}

/** The players got more of the origin's bytes than the edge sent, as counted by the players and by the relay. */
async function assertSavedOnTheWire(site, viewers) {
  await untilTaken(async () => {
    let handedBytes = 0;
    for (const viewer of viewers) {
      await viewer.assertFaithful();
      handedBytes += await viewer.run(() => record.segments.reduce((sum, { bytes }) => sum + bytes, 0));
    }
    if (site.relay.sent.allBytes < handedBytes) return true;
    await viewers.at(-1).playFor(2);
    return false;
  });
}

// Each failure meets both indexes and both formats.
for (const [index, whenPeerCloses, withoutTracker] of [
  ["memory", "ts", "fmp4"],
  ["Redis", "fmp4", "ts"],
]) {
  for (const stream of ["ts", "fmp4"]) {
    test(`${index} index: viewers of ${stream} get the origin's bytes from each other`, async (t) => {
      const site = await siteOn(index, t);
      const first = await seeder(site, stream);
      const others = [await site.watch(stream), await site.watch(stream, { loader: "fetch" })];
      await assertShared(...others);

      for (const viewer of others) {
        await viewer.until(() => spy.segments.some(({ source }) => source === "peer"));
        const segments = await viewer.run(() => spy.segments);
        const shared = segments.filter(({ source }) => source === "peer").map(({ url }) => new URL(url).pathname);
        const fetched = viewer.requests.filter(({ method, path }) => method === "GET" && shared.includes(path));
        assert.deepEqual(fetched, [], "a segment that is said to come from a peer was fetched from the edge");
      }
      assert.ok((await first.stats()).uploadedBytes > 0);
      if (site.redis) assert.match(await site.redis.command("keys", "*"), /^peeredge:v1:swarm:.*:holders:/m);
      await assertSavedOnTheWire(site, [first, ...others]);
    });
  }

  test(`${index} index: a transfer of ${whenPeerCloses} whose peer closes is finished from the edge by range`, async (t) => {
    const site = await siteOn(index, t);
    await untilTaken(async () => {
      const holder = await seeder(site, whenPeerCloses);
      await holder.misbehave("stall");
      const viewer = await site.watch(whenPeerCloses);
      await holder.until(() => spy.faults > 0);
      await holder.close();

      await viewer.until(() => peeredge.stats().peers === 0);
      const end = await viewer.run(() => (video.buffered.length ? video.buffered.end(0) : 0));
      // Playing faster reaches the broken segment, and the one after it, sooner.
      await viewer.run(() => {
        video.playbackRate = 2;
      });
      await viewer.until((end) => video.currentTime > end + 3, end);
      await viewer.assertFaithful();
      const mixed = await viewer.run(() => spy.segments.find(({ source }) => source === "mixed"));
      await viewer.close();
      if (!mixed) return false;
      const asked = viewer.requests.filter(({ path }) => mixed.url.endsWith(path)).map(({ range }) => range);
      assert.deepEqual(asked, [`bytes=${mixed.peerBytes}-${mixed.bytes - 1}`]);
      assert.equal(mixed.peerBytes + mixed.edgeBytes, mixed.bytes);
      return true;
    });
  });

  test(`${index} index: ${withoutTracker} plays on without the tracker, and sharing resumes with it`, async (t) => {
    const site = await siteOn(index, t);
    await seeder(site, withoutTracker, { buffer: 100 });
    const viewer = await site.watch(withoutTracker, { buffer: 4 });
    await viewer.linked();

    site.relay.faults.tracker = "refused";
    site.relay.cutTracker();
    await viewer.until(() => peeredge.stats().state !== "connected");
    const latecomer = await site.watch(withoutTracker, { buffer: 4 });
    await Promise.all([viewer.playFor(7), latecomer.playFor(7)]);
    assert.equal((await latecomer.stats()).peerBytes, 0);

    site.relay.faults.tracker = undefined;
    await assertShared(latecomer);
    await viewer.assertFaithful();
  });
}

test("viewers of a live stream share segments as they appear", async (t) => {
  const site = await siteFor(t);
  const viewers = await Promise.all([1, 2, 3].map(() => site.watch("live")));
  await Promise.all(viewers.map((viewer) => viewer.linked()));
  // Whoever asks first for a new segment gets it from the edge, so no one viewer is sure to receive.
  const sharedNew = () => spy.segments.some(({ url, peerBytes }) => peerBytes && url.match(/seg(\d+)/)[1] > 5);
  await untilTaken(async () => {
    await viewers[0].playFor(2);
    return (await Promise.all(viewers.map((viewer) => viewer.run(sharedNew)))).includes(true);
  });
  for (const viewer of viewers) await viewer.assertFaithful();
});

test("Shaka Player shares a DASH stream", async (t) => {
  const site = await siteFor(t);
  await seeder(site, "dash", { player: "shaka" });
  await assertShared(await site.watch("dash", { player: "shaka" }));
});
