// An upgrade goes one edge at a time, and pages stay open through it.
import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import { test } from "node:test";
import { assertShared, seeder, siteFor } from "../harness/fixtures.js";
import { startRedis } from "../harness/servers.js";
import { watchPath } from "../harness/site.js";
import { encodedStream, REPOSITORY } from "../harness/streams.js";

// There is no network here, so a first build needs its modules at hand: "make test-browser-slow" builds beforehand.
const release = execFileSync(join(REPOSITORY, "scripts", "build-release.sh"), { encoding: "utf8" }).trim();
const BINARIES = { released: join(release, "bin", "caddy"), current: undefined };

const releasedScript = (name) => readFile(join(release, "web", "dist", name), "utf8");

async function twoEdges(t, ...options) {
  const redis = await startRedis();
  t.after(() => redis.close());
  const sites = {};
  for (const [name, binary] of Object.entries(BINARIES)) {
    sites[name] = await siteFor(t, { binary, peeredge: [`redis ${redis.url}`, ...options] });
  }
  const served = await fetch(`${sites.released.url}/.peeredge/engine.js`);
  assert.equal(await served.text(), await releasedScript("engine.js"));
  return sites;
}

for (const [from, to] of [
  ["released", "current"],
  ["current", "released"],
]) {
  for (const options of [[], ["site films"]]) {
    test(`a viewer of the ${from} edge serves one of the ${to} edge, by ${options[0] ?? "their host"}`, async (t) => {
      const sites = await twoEdges(t, ...options);
      const holder = await seeder(sites[from], "ts", { buffer: 100 });
      await assertShared(await sites[to].watch("ts"));
      assert.ok((await holder.stats()).uploadedBytes > 0);
    });
  }
}

test("a page with the release's script shares both ways through today's edge", async (t) => {
  const site = await siteFor(t);
  async function withReleasedScript(stream, settings) {
    const viewer = await site.newViewer();
    const replaced = new Set();
    await viewer.page.route(/\/\.peeredge\/\w+\.js/, async (route) => {
      const name = new URL(route.request().url()).pathname.split("/").pop();
      replaced.add(name);
      await route.fulfill({ contentType: "text/javascript", body: await releasedScript(name) });
    });
    await viewer.page.goto(watchPath(stream, settings));
    await viewer.until(() => peeredge.stats().state === "connected");
    assert.deepEqual([...replaced], ["client.js", "engine.js"]);
    return viewer;
  }

  await seeder(site, "ts", { buffer: 100 });
  await assertShared(await withReleasedScript("ts"));

  await encodedStream("fmp4");
  await (await withReleasedScript("fmp4", { buffer: 100, paused: true })).buffered();
  await assertShared(await site.watch("fmp4"));
});

test("today's script shares the media of a released edge on another host, which names no tracker", async (t) => {
  const www = await siteFor(t);
  const media = await siteFor(t, { binary: BINARIES.released, cors: true, peers: [`page_origins ${www.url}`] });
  await seeder(media, "ts", { buffer: 40 });
  await assertShared(await www.watch("ts", { src: `${media.url}/media/ts/index.m3u8` }));
});
