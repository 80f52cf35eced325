// Live streams: relay trees, and low-latency parts.
import assert from "node:assert/strict";
import { test } from "node:test";
import { numberOf, siteFor, untilTaken } from "../harness/fixtures.js";
import { mediaAt } from "../harness/origin.js";
import { SEGMENT_SECONDS } from "../harness/streams.js";

const each = (viewers, action) => Promise.all(viewers.map(action));

async function audience(site, stream, settings) {
  const viewers = [];
  for (const own of settings) viewers.push(await site.watch(stream, own));
  await each(viewers, (viewer) => viewer.linked(viewers.length - 1));
  return viewers;
}

/** Watches five new segments go by. True if the edge sent at most a fifth more than one copy of each. */
async function leftAboutOnce(site, stream, viewers) {
  const numbers = async (viewer) => {
    const segments = await viewer.run(() => record.segments);
    return segments.filter(({ path }) => /seg\d/.test(path)).map(numberOf);
  };
  const first = site.origin.broadcast(stream).complete() + 2;
  const wanted = [0, 1, 2, 3, 4].map((i) => first + i);
  await each(viewers, (viewer) => viewer.eventually(async () => (await numbers(viewer)).includes(wanted.at(-1))));

  const requests = viewers.flatMap(({ requests }) => requests);
  const gets = requests.filter(({ method, path }) => method === "GET" && /seg\d/.test(path));
  let copies = 0;
  for (const { path, range } of gets.filter((get) => wanted.includes(numberOf(get)))) {
    copies += (await mediaAt(path, range)).length / (await mediaAt(path)).length;
  }
  assert.ok(copies >= wanted.length, "segments reached players without leaving the edge");
  return copies <= 1.2 * wanted.length;
}

test("five viewers of live HLS", async (t) => {
  const site = await siteFor(t);
  const players = ["hls", "hls", "hls", "shaka", "videojs"];
  const viewers = await audience(
    site,
    "live",
    players.map((player) => ({ player })),
  );

  await t.test("get each segment from the edge about once, as the tracker appoints", async () => {
    await untilTaken(() => leftAboutOnce(site, "live", viewers), 4);
    const appointments = (await each(viewers, (viewer) => viewer.heard("appoint"))).flat();
    assert.ok(appointments.some(({ parent }) => parent));
    await each(viewers, (viewer) => viewer.assertFaithful());
  });

  await t.test("do not stall when a parent closes in mid-transfer", async () => {
    const stallsOf = (viewer) => viewer.run(() => record.stalls);
    const before = await each(viewers, stallsOf);
    await each(viewers, (viewer) => viewer.misbehave("stall"));
    let parent;
    await viewers[0].eventually(async () => {
      parent = (await each(viewers, (viewer) => viewer.run(() => spy.faults))).findIndex(Boolean);
      return parent >= 0;
    });
    const rest = viewers.toSpliced(parent, 1);
    await Promise.all([viewers[parent].close(), each(rest, (viewer) => viewer.misbehave(undefined))]);

    await each(rest, (viewer) => viewer.playFor(5 * SEGMENT_SECONDS));
    assert.deepEqual(await each(rest, stallsOf), before.toSpliced(parent, 1));
    await each(rest, (viewer) => viewer.assertFaithful());
  });
});

test("dash.js, Shaka and Video.js get each segment of live DASH from the edge about once", async (t) => {
  const site = await siteFor(t);
  const viewers = await audience(site, "livedash", [{ player: "dash" }, { player: "shaka" }, { player: "videojs" }]);
  await untilTaken(() => leftAboutOnce(site, "livedash", viewers), 4);
  await each(viewers, (viewer) => viewer.assertFaithful());
});

/** Runs in the page: notes the parts that the player asks for, and how much it has buffered at that moment. */
function noteBufferAtEachPart() {
  window.bufferAt = {};
  player.on(Hls.Events.FRAG_LOADING, (_, { part }) => {
    const { buffered, currentTime } = video;
    if (part && buffered.length) bufferAt[new URL(part.url).pathname] = buffered.end(buffered.length - 1) - currentTime;
  });
}

test("low-latency parts come from peers with a long buffer, and from the edge with a short one", async (t) => {
  const site = await siteFor(t);
  const [hurried, ...relaxed] = await audience(site, "lowlatency", [{ delay: 0.8 }, { delay: 5 }, { delay: 5 }]);
  await hurried.run(noteBufferAtEachPart);
  await each(relaxed, (viewer) => viewer.gotFromPeers(/part/, 10));

  // A stall lengthens the buffer, so the hurried viewer is kept close to the end of it.
  const urgent = () => hurried.run(() => Object.keys(bufferAt).filter((path) => bufferAt[path] < 0.7));
  await hurried.eventually(async () => {
    await hurried.run(() => {
      video.playbackRate = video.buffered.end(video.buffered.length - 1) - video.currentTime > 0.6 ? 1.5 : 1;
    });
    return (await urgent()).length >= 5;
  });
  const paths = await urgent();
  await hurried.playFor(1);
  assert.deepEqual(
    (await hurried.unfetched()).filter(({ path }) => paths.includes(path)),
    [],
  );
  await each([hurried, ...relaxed], (viewer) => viewer.assertFaithful());
});
