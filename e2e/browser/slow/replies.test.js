// Ordinary replies that differ from the plainest in no byte, and edges that have not seen a viewer's manifest.
import assert from "node:assert/strict";
import { test } from "node:test";
import { assertFourShare } from "../harness/audience.js";
import { numberOf, siteFor } from "../harness/fixtures.js";
import { mediaAt, SESSION } from "../harness/origin.js";
import { startRelay } from "../harness/relay.js";
import { startCaddy, startRedis } from "../harness/servers.js";

const each = (viewers, action) => Promise.all(viewers.map(action));

const proxyWith = (lines) => (upstream) => `reverse_proxy ${upstream} {\n${lines.join("\n")}\n}`;

/** The offload of all that the viewers' players are handed while `action` runs. */
async function offloadDuring(t, relay, viewers, action) {
  const handed = async () =>
    (await each(viewers, (viewer) => viewer.run(() => record.segments)))
      .flat()
      .reduce((sum, { bytes }) => sum + bytes, 0);
  const before = { handed: await handed(), sent: relay.sent.allBytes };
  await action();
  const offload = 1 - (relay.sent.allBytes - before.sent) / ((await handed()) - before.handed);
  t.diagnostic(`offload ${(100 * offload).toFixed(1)}%`);
  await each(viewers, (viewer) => viewer.assertFaithful());
  return offload;
}

test("ranges share with S3's Vary, an identity coding, no file size, and a query that CMCD re-encodes", async (t) => {
  const listed = `${await mediaAt("/media/tsranges/index.m3u8")}`;
  const body = listed.replaceAll("all.ts", "all.ts?hdnts=exp=9~acl=/v/*~hmac=ab");
  const site = await siteFor(t, {
    routes: { "/media/tsranges/index.m3u8": () => ({ body }) },
    backend: proxyWith([
      'header_down Vary "Origin, Access-Control-Request-Headers, Access-Control-Request-Method"',
      "header_down Content-Encoding identity",
      'header_down Content-Range "/[0-9]+$" "/*"',
    ]),
  });
  const [first] = await assertFourShare(t, (settings) => site.watch("tsranges", { cmcd: true, ...settings }), [
    site.relay,
  ]);

  const [url] = await first.run(() => spy.segments.map(({ url }) => url));
  assert.match(url, /hdnts=exp%3D9%7Eacl%3D%2Fv%2F\*%7Ehmac%3Dab&CMCD=/);
  const { headers } = await fetch(url, { headers: { range: "bytes=0-99" } });
  assert.equal(headers.get("content-range"), "bytes 0-99/*");
  assert.equal(headers.get("content-encoding"), "identity");
  assert.match(headers.get("vary"), /Access-Control-Request-Method/);
});

test("live segments that say no-cache are shared", async (t) => {
  const site = await siteFor(t, { backend: proxyWith(["header_down Cache-Control no-cache"]) });
  const viewers = [];
  while (viewers.length < 4) viewers.push(await site.watch("live"));
  await each(viewers, (viewer) => viewer.linked(3));
  const reach = (number) =>
    each(viewers, (viewer) =>
      viewer.eventually(async () => (await viewer.run(() => record.segments)).some((got) => numberOf(got) >= number)),
    );
  const first = site.origin.broadcast("live").complete() + 1;
  await reach(first);
  const offload = await offloadDuring(t, site.relay, viewers, () => reach(first + 10));
  assert.ok(offload >= 0.6, `offload ${offload}`);
});

/** An edge with no disk, before the site's origin and behind its login. */
async function edgeFor(t, site, lines = "", backend = proxyWith([])) {
  const upstream = `127.0.0.1:${site.origin.port}`;
  const edge = await startCaddy(`forward_auth /media/* ${upstream} {\nuri /auth\n}
    peeredge {\ndisk off\nstun off\n${lines}\n}\n${backend(upstream)}`);
  t.after(edge.close);
  return edge;
}

/** A balancer whose `route` the test may change. The relay counts what it sends. */
async function balancerFor(t, route) {
  const balancer = await startCaddy(route, { reloadable: true });
  const relay = await startRelay(balancer.port);
  t.after(() => Promise.all([relay.close(), balancer.close()]));
  return { url: `http://127.0.0.1:${relay.port}`, relay, route: balancer.reload };
}

const to = ({ port }, matcher = "") => `reverse_proxy ${matcher} 127.0.0.1:${port}`;

test("paused viewers share on after their edge has lost all that it knew", async (t) => {
  const site = await siteFor(t);
  const [before, after] = [await edgeFor(t, site), await edgeFor(t, site)];
  const balancer = await balancerFor(t, to(before));
  const viewers = [];
  const settings = { at: balancer.url, session: SESSION, paused: true, buffer: 6 };
  while (viewers.length < 4) viewers.push(await site.watch("cmaf-120", settings));
  await each(viewers, (viewer) => Promise.all([viewer.buffered(), viewer.linked(3)]));

  await balancer.route(to(after));
  await before.close();
  const offload = await offloadDuring(t, balancer.relay, viewers, async () => {
    for (const viewer of viewers) {
      await viewer.until(() => {
        const welcomes = spy.heard.filter(({ type }) => type === "welcome");
        const since = spy.heard.slice(spy.heard.indexOf(welcomes.at(-1)));
        return welcomes.length > 1 && since.some(({ type }) => type === "paired");
      });
      await viewer.linked(3);
      await viewer.run(() => {
        settings.buffer = player.config.maxBufferLength = player.config.maxMaxBufferLength = 60;
      });
      await viewer.buffered();
    }
  });
  assert.ok(offload >= 0.6, `offload ${offload}`);
});

test("viewers share though a balancer sends their manifest to one edge, and the rest to another", async (t) => {
  const [site, redis] = [await siteFor(t), await startRedis()];
  t.after(redis.close);
  const [one, other] = [await edgeFor(t, site, `redis ${redis.url}`), await edgeFor(t, site, `redis ${redis.url}`)];
  const balancer = await balancerFor(t, `${to(one, "/media/ts/index.m3u8")}\n${to(other)}`);
  const watch = async (settings) => {
    const viewer = await site.watch("ts", { at: balancer.url, session: SESSION, ...settings });
    await viewer.until(() => spy.heard.some(({ type }) => type === "joined"));
    return viewer;
  };
  await assertFourShare(t, watch, [balancer.relay]);
});

// Without a validator, the edge stores the file whole.
for (const [what, lines] of Object.entries({
  "a date": ['header_down Last-Modified "Thu, 01 Jan 2026 00:00:00 GMT"'],
  "no validator": [],
})) {
  test(`an edge also gets to know the index of a DASH file with ${what}`, async (t) => {
    const site = await siteFor(t);
    const edge = () => edgeFor(t, site, "", proxyWith(lines));
    const [before, after] = [await edge(), await edge()];
    const balancer = await balancerFor(t, to(before));
    const viewer = await site.watch("ranges", { at: balancer.url, session: SESSION, player: "dash" });
    await viewer.playFor(1);
    const earlier = viewer.requests.length;
    await balancer.route(to(after));
    await before.close();
    const [, index] = `${await mediaAt("/media/ranges/index.mpd")}`.match(/indexRange="(.*?)"/);
    const asksForIndex = ({ method, range }) => method === "GET" && range === `bytes=${index}`;
    await viewer.eventually(() => viewer.requests.slice(earlier).some(asksForIndex));
    const found = (await viewer.heard("found")).length;
    await viewer.eventually(async () => (await viewer.heard("found")).slice(found).some(({ offset }) => offset > 0));
    await viewer.assertFaithful();
  });
}
