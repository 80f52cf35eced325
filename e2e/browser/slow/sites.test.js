// Less common sites and failures.
import assert from "node:assert/strict";
import { test } from "node:test";
import { assertShared, seeder, siteFor } from "../harness/fixtures.js";
import { startRedis } from "../harness/servers.js";
import { encodedStream } from "../harness/streams.js";

test("viewers share what file_server serves", async (t) => {
  const root = await encodedStream("ts");
  const files = `handle_path /media/ts/* {\nroot * "${root}"\npeeredge {\ndisk off\nstun off\n}\nfile_server\n}`;
  const site = await siteFor(t, { backend: (upstream) => `${files}\nreverse_proxy ${upstream}` });
  await seeder(site, "ts");
  await assertShared(await site.watch("ts"));
});

test("viewers share on a site that compresses its pages with encode", async (t) => {
  const site = await siteFor(t, {
    backend: (upstream) => `encode gzip {\nminimum_length 1\n}\nreverse_proxy ${upstream}`,
  });
  await seeder(site, "ts");
  const viewer = await site.watch("ts");
  assert.equal((await viewer.page.reload()).headers()["content-encoding"], "gzip");
  await assertShared(viewer);
});

test("viewers of two edges share through Redis, and play on without it", async (t) => {
  const redis = await startRedis();
  t.after(() => redis.close());
  const options = { peeredge: [`redis ${redis.url}`, "site films"] };
  const [here, there] = [await siteFor(t, options), await siteFor(t, options)];
  await seeder(there, "ts", { buffer: 100 });
  const viewer = await here.watch("ts");
  await assertShared(viewer);

  await redis.close();
  await assertShared(await here.watch("ts"));
  await viewer.assertFaithful();
});

test("a tracker that accepts the connection and never answers delays no request", async (t) => {
  const site = await siteFor(t);
  site.relay.faults.tracker = "silent";
  const viewer = await site.watch("ts");
  await viewer.until(() => peeredge.stats().state === "disconnected");
  await viewer.playFor(2);
  await viewer.assertFaithful();
});

test("with peers off, a page plays and opens no socket", async (t) => {
  const viewer = await (await siteFor(t, { peeredge: ["peers off"] })).watch("ts");
  await viewer.playFor(2);
  await viewer.assertFaithful();
  assert.deepEqual(viewer.sockets, []);
});

test("a viewer renews its membership, and shares after its first tickets have ended", async (t) => {
  const site = await siteFor(t, { peeredge: ["limits {", "ticket_lifetime 8s", "}"] });
  const holder = await seeder(site, "ts");
  const viewer = await site.watch("ts");
  await viewer.playFor(18);
  assert.ok(holder.requests.some(({ method }) => method === "HEAD"));
  await viewer.until((bytes) => peeredge.stats().peerBytes > bytes, (await viewer.stats()).peerBytes);
  await viewer.assertFaithful();
  assert.equal(await viewer.run(() => spy.links), 1);
});
