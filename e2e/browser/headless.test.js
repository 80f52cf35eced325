// The headless peer and Chromium speak one protocol: each gets segments from the other.
import assert from "node:assert/strict";
import { test } from "node:test";
import { assertShared, seeder, siteFor } from "./harness/fixtures.js";
import { assertNoComplaint, startHeadless } from "./harness/headless.js";
import { SESSION } from "./harness/origin.js";

test("Chromium plays a title from a seed that logs in", async (t) => {
  const site = await siteFor(t, { login: true });
  const login = `Cookie: ${SESSION.name}=${SESSION.value}`;
  const seed = await startHeadless(t, site, "ts", ["seed", "--header", login], /holding/);
  await assertShared(await site.watch("ts", { session: SESSION }));
  await seed.interrupt();
  assert.match(seed.output(), /stopped.*"uploaded_bytes": [1-9]/);
});

test("a headless viewer plays a title from Chromium", async (t) => {
  const site = await siteFor(t);
  const holder = await seeder(site, "fmp4");
  const swarm = await startHeadless(t, site, "fmp4", ["swarm", "--viewers=1", "--duration=59s", "--json"], /1 links/);
  await holder.eventually(() => /offload [1-9]/.test(swarm.output()), "the headless viewer spared the edge");
  await swarm.interrupt();
  const { peerBytes, troubles } = JSON.parse(swarm.output().match(/^{.*/m)[0]);
  assert.ok(peerBytes > 0 && peerBytes <= (await holder.stats()).uploadedBytes, `${peerBytes} bytes from the browser`);
  assertNoComplaint(troubles);
});
