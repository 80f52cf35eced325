// Each player on each format that it plays, and what viewers and pages do to a player.
import assert from "node:assert/strict";
import { test } from "node:test";
import { assertShared, numberOf, seeder, siteFor } from "../harness/fixtures.js";
import { startOrigin } from "../harness/origin.js";

const mpd = (player) => ({ player, manifest: "mpd" });
const m3u8 = (player) => ({ player, manifest: "m3u8" });

// With ../players.test.js and ../sharing.test.js, each player receives every format that it can play.
const FORMATS = [
  ["HLS with TS segments", "ts", m3u8("hls"), [m3u8("shaka"), m3u8("videojs")]],
  ["HLS with fMP4 segments", "fmp4", m3u8("hls"), [m3u8("shaka"), m3u8("videojs")]],
  ["HLS with byte ranges of a TS file", "tsranges", m3u8("shaka"), ["hls", "shaka", "videojs"].map(m3u8)],
  ["HLS with AES-128", "aes", m3u8("shaka"), ["hls", "shaka", "videojs"].map(m3u8)],
  ["DASH by template", "dash", mpd("dash"), ["dash", "shaka", "videojs"].map(mpd)],
  ["DASH with separate audio", "cmaf", mpd("dash"), ["shaka", "videojs"].map(mpd)],
  ["ranges of an MP4 file", "ranges", mpd("dash"), [m3u8("hls"), m3u8("videojs"), mpd("shaka"), mpd("videojs")]],
];

for (const [format, stream, first, others] of FORMATS) {
  test(`players share ${format}`, async (t) => {
    const site = await siteFor(t);
    const holder = await seeder(site, stream, { buffer: 30, ...first });
    const viewers = [];
    for (const settings of others) viewers.push(await site.watch(stream, settings));
    await Promise.all(viewers.map((viewer) => assertShared(viewer)));
    await holder.assertFaithful();
    if (stream !== "aes") return;
    for (const viewer of viewers) {
      assert.ok(viewer.requests.some(({ path }) => path.endsWith(".key")));
      assert.deepEqual(await viewer.run(() => spy.segments.filter(({ url }) => url.endsWith(".key"))), []);
    }
  });
}

test("sharing goes on through a quality switch, a pause and seeks", async (t) => {
  const site = await siteFor(t);
  for (const quality of [0, 2]) await seeder(site, "abr-120", { quality, buffer: 110 });

  async function exercise(player) {
    const viewer = await site.watch("abr-120", { player, quality: 0 });
    const seek = (currentTime) => viewer.run((currentTime) => void Object.assign(video, { currentTime }), currentTime);
    await viewer.gotFromPeers(/r0-seg/);
    await viewer.run(() => control.setQuality(2));
    await viewer.gotFromPeers(/r2-seg/);

    await viewer.run(() => video.pause());
    await seek(80);
    await viewer.until(() => !video.seeking);
    await viewer.play();
    await viewer.gotFromPeers(/r2-seg4[2-9]/);

    await seek(40);
    await viewer.gotFromPeers(/r2-seg2[2-9]/);
    await viewer.playFor(1);
    await viewer.assertFaithful();
    await viewer.close();
  }

  for (const player of ["hls", "dash", "shaka", "videojs"]) await t.test(player, () => exercise(player));
});

test("two players on one page share two streams over one socket", async (t) => {
  const site = await siteFor(t);
  await seeder(site, "ts");
  await seeder(site, "dash", { player: "shaka" });
  const viewer = await site.watch("ts", { player: "hls,dash" });
  await viewer.run(() => {
    window.second = Object.assign(document.body.appendChild(document.createElement("video")), { muted: true });
    recordPlayback(second);
    players.dash(second, { ...settings, src: "/media/dash/index.mpd" });
  });
  for (const stream of [/\/ts\//, /\/dash\//]) await viewer.gotFromPeers(stream, 2);
  await viewer.until(() => video.currentTime > 3 && second.currentTime > 3);
  await viewer.assertFaithful();
  assert.equal(viewer.sockets.length, 1);
});

test("a single-page app that swaps streams and players shares each, and goes on offering the first", async (t) => {
  const site = await siteFor(t);
  const holder = await seeder(site, "ts");
  await seeder(site, "fmp4");
  const viewer = await site.watch("ts", { player: "hls,shaka" });
  await viewer.gotFromPeers(/\/ts\//, 2);
  const watched = Math.max(...(await viewer.run(() => record.segments)).map(numberOf));
  await holder.close();

  await viewer.run(async () => {
    await control.destroy();
    history.pushState({}, "", "/another-title");
    const element = Object.assign(document.createElement("video"), { muted: true, autoplay: true });
    video.replaceWith(element);
    window.video = element;
    recordPlayback(video);
    window.control = players.shaka(video, { ...settings, src: "/media/fmp4/index.m3u8" });
  });
  await viewer.gotFromPeers(/\/fmp4\//, 2);
  await viewer.playFor(1);
  await viewer.assertFaithful();
  assert.equal(viewer.sockets.length, 1);

  const newcomer = await site.watch("ts", { buffer: 2, paused: true });
  await newcomer.heardOf(`/media/ts/seg${watched}.ts`);
  await newcomer.play();
  await assertShared(newcomer);
});

test("a page on another origin that adds the tag shares only if page_origins names it", async (t) => {
  const [named, stranger] = [await startOrigin(), await startOrigin()];
  t.after(() => Promise.all([named.close(), stranger.close()]));
  const at = ({ port }) => `http://localhost:${port}`;
  const site = await siteFor(t, { cors: true, peers: [`page_origins ${at(named)}`] });
  const embed = (server, stream, player) => {
    const src = `${site.url}/media/${stream}/index.m3u8`;
    return site.watch(stream, { at: at(server), tag: `${site.url}/.peeredge/client.js`, src, player });
  };

  for (const [stream, player] of [
    ["ts", "hls"],
    ["ranges", "shaka"],
  ]) {
    await seeder(site, stream, { buffer: 30 });
    const viewer = await embed(named, stream, player);
    await assertShared(viewer);
    await viewer.close();
  }

  const refused = await embed(stranger, "ts", "hls");
  await refused.playFor(3);
  await refused.assertFaithful();
  assert.ok(refused.requests.some(({ path }) => path === "/.peeredge/engine.js"));
  assert.deepEqual([await refused.heard("welcome"), await refused.unfetched()], [[], []]);
});
