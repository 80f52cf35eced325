// Media that stays on a CDN: DASH, manifests of the site's own, byte ranges, live streams, and pages elsewhere.
import assert from "node:assert/strict";
import { test } from "node:test";
import { numberOf, untilTaken } from "../harness/fixtures.js";
import { MARKUP_ROUTES, openMarkup } from "../harness/native.js";
import { mediaAt } from "../harness/origin.js";
import { remoteSiteFor } from "../harness/remote.js";

/** The site's own copy of a stream's manifest, whose segments are on the CDN. */
const ownManifest = (path, pointAt) => async (cdn) => {
  const body = pointAt(`${await mediaAt(path)}`, new URL(".", cdn + path).href);
  return { routes: { [`/own/${path.split("/").pop()}`]: () => ({ body }) } };
};

/** One viewer buffers a stretch, which the other then gets from it. */
async function assertTwoShare(watch) {
  const viewers = [await watch({ buffer: 6, paused: true }), await watch({ buffer: 6, paused: true })];
  for (const viewer of viewers) await viewer.linked();
  await viewers[0].run(() => (video.currentTime = 30));
  await viewers[0].play();
  await viewers[0].until(() => video.currentTime > 31 && video.buffered.end(video.buffered.length - 1) > 37);
  await viewers[1].run(() => (video.currentTime = 30));
  await viewers[1].play();
  await viewers[1].gotFromPeers(/./, 2);
  for (const viewer of viewers) await viewer.assertFaithful();
  return viewers;
}

test("segments on a CDN that the site's own playlist lists are shared", async (t) => {
  const own = ownManifest("/media/ts/index.m3u8", (text, folder) => text.replace(/^seg/gm, `${folder}seg`));
  const { site } = await remoteSiteFor(t, own);
  await assertTwoShare((settings) => site.watch("ts", { src: "/own/index.m3u8", loader: "fetch", ...settings }));
});

test("a bare video element whose stream is on a CDN shares", async (t) => {
  const { site, cdn } = await remoteSiteFor(t, () => ({ routes: MARKUP_ROUTES }));
  const video = `<video src="${cdn.url}/media/ts/index.m3u8" autoplay muted></video>`;
  const viewers = [await openMarkup(site, video), await openMarkup(site, video)];
  for (const viewer of viewers) await viewer.linked();
  await viewers[1].play(4);
  await viewers[0].until(() => spy.segments.some(({ source }) => source === "peer"));
});

test("sound and picture in one folder are both shared, from the site's own MPD", async (t) => {
  const own = ownManifest("/media/cmaf/index.mpd", (text, folder) =>
    text.replace("<Period", `<BaseURL>${folder}</BaseURL><Period`),
  );
  const { site } = await remoteSiteFor(t, own);
  const watch = (settings) => site.watch("cmaf", { player: "dash", src: "/own/index.mpd", ...settings });
  const [, second] = await assertTwoShare(watch);
  await second.gotFromPeers(/r0-seg/);
  await second.gotFromPeers(/r1-seg/);
});

test("the ranges of an indexed DASH file on a CDN are shared", async (t) => {
  const { site, cdn } = await remoteSiteFor(t);
  const src = `${cdn.url}/media/ranges/index.mpd`;
  await assertTwoShare((settings) => site.watch("ranges", { player: "dash", src, ...settings }));
});

test("a page on a third host shares with only the tag", async (t) => {
  const { site, cdn } = await remoteSiteFor(t);
  const elsewhere = { at: `http://localhost:${site.origin.port}`, tag: `${site.url}/.peeredge/client.js` };
  await assertTwoShare((settings) =>
    site.watch("ts", { src: `${cdn.url}/media/ts/index.m3u8`, ...elsewhere, ...settings }),
  );
});

test("a live stream on a CDN leaves it about once for three viewers, of whom the first began alone", async (t) => {
  const { site, cdn } = await remoteSiteFor(t);
  const watch = () => site.watch("live", { src: `${cdn.url}/media/live/index.m3u8` });
  const viewers = [await watch()];
  await viewers[0].until(() => spy.heard.filter(({ reason }) => reason === "alone").length >= 6);
  const { total } = await (await fetch(`${site.url}/d/stats.json`)).json();
  assert.ok(total.cdnCopyBytes < 10_000, `the edge took ${total.cdnCopyBytes} bytes for a lone viewer`);

  viewers.push(await watch(), await watch());
  for (const viewer of viewers) await viewer.linked(2);
  await untilTaken(async () => {
    const first = cdn.origin.broadcast("live").complete() + 1;
    const isWanted = (get) => /seg\d/.test(get.path) && numberOf(get) >= first && numberOf(get) < first + 4;
    for (const viewer of viewers) {
      await viewer.until((last) => record.segments.some(({ path }) => path.endsWith(last)), `seg${first + 3}.ts`);
    }
    return viewers.flatMap(({ requests }) => requests).filter(isWanted).length <= 5;
  }, 4);
  for (const viewer of viewers) await viewer.assertFaithful();
});
