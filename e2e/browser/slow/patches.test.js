// Live DASH whose players read the MPD once, and learn of each later segment from a patch.
import { test } from "node:test";
import { setTimeout as sleep } from "node:timers/promises";
import { numberOf, siteFor, untilTaken } from "../harness/fixtures.js";
import { mediaAt } from "../harness/origin.js";
import { SEGMENT_SECONDS } from "../harness/streams.js";

const MPD = "/media/livedash/patched.mpd";
const PATCH = "/patch/livedash.mpp";
const TEMPLATE = "/MPD/Period[@id='0']/AdaptationSet[@id='1']/SegmentTemplate";

/** The routes of a packager. Version n of its MPD ends with segment n. */
function packager(broadcast) {
  const published = (n) => new Date(broadcast().startMs + n * SEGMENT_SECONDS * 1000).toISOString();
  const location = (n) => `<PatchLocation ttl="60">${PATCH}?after=${n}</PatchLocation>`;
  const steps = (from, to) =>
    Array.from({ length: to - from }, (_, i) => `<S t="${(from + i) * SEGMENT_SECONDS}" d="${SEGMENT_SECONDS}"/>`).join(
      "",
    );

  function mpd() {
    const n = broadcast().complete();
    const first = n - broadcast().windowSegments;
    const body = `<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" profiles="urn:mpeg:dash:profile:isoff-live:2011" type="dynamic"
  id="channel" availabilityStartTime="${published(0)}" publishTime="${published(n)}" minimumUpdatePeriod="PT${SEGMENT_SECONDS}S"
  timeShiftBufferDepth="PT${(n - first) * SEGMENT_SECONDS}S" minBufferTime="PT${SEGMENT_SECONDS}S"
  suggestedPresentationDelay="PT${5 * SEGMENT_SECONDS}S">${location(n)}
<Period id="0" start="PT0S"><AdaptationSet id="1" contentType="video" mimeType="video/mp4">
<SegmentTemplate timescale="1" startNumber="${first + 1}" initialization="init.mp4" media="seg$Number$.m4s">
<SegmentTimeline>${steps(first, n)}</SegmentTimeline></SegmentTemplate>
<Representation id="0" codecs="avc1.42c014" bandwidth="1500000" width="160" height="90"/></AdaptationSet></Period>
<UTCTiming schemeIdUri="urn:mpeg:dash:utc:http-iso:2014" value="/time"/></MPD>`;
    return { headers: { "content-type": "application/dash+xml" }, body };
  }

  async function patch(query) {
    const from = Number(query.get("after"));
    // dash.js answers a patch without news by loading the whole MPD, which would hide an edge that reads no patches.
    await sleep(Math.max(0, Date.parse(published(from + 1)) - Date.now()));
    const to = Math.max(broadcast().complete(), from + 1);
    const body = `<Patch xmlns="urn:mpeg:dash:schema:mpd-patch:2020" mpdId="channel"
  originalPublishTime="${published(from)}" publishTime="${published(to)}">
<replace sel="/MPD/@publishTime">${published(to)}</replace>
<replace sel="/MPD/PatchLocation[1]">${location(to)}</replace>
<replace sel="${TEMPLATE}/@startNumber">${to - broadcast().windowSegments + 1}</replace>
<add sel="${TEMPLATE}/SegmentTimeline">${steps(from, to)}</add>
${`<remove sel="${TEMPLATE}/SegmentTimeline/S[1]"/>`.repeat(to - from)}</Patch>`;
    return { headers: { "content-type": "application/dash-patch+xml" }, body };
  }
  return { mpd, patch };
}

test("four dash.js viewers share the segments that only patches add", async (t) => {
  const { mpd, patch } = packager(() => site.origin.broadcast("livedash"));
  let wholeLoads = 0;
  const countedMPD = () => {
    wholeLoads++;
    return mpd();
  };
  const site = await siteFor(t, { liveWindow: 8, routes: { [MPD]: countedMPD, [PATCH]: patch } });
  const viewers = [];
  for (let i = 0; i < 4; i++) viewers.push(await site.watch("livedash", { player: "dash", src: MPD }));
  const each = (action) => Promise.all(viewers.map(action));
  await each((viewer) => viewer.linked(viewers.length - 1));

  const segmentsOf = async (viewer) =>
    (await viewer.run(() => record.segments)).filter(({ path }) => /seg\d/.test(path));
  const reach = (number) =>
    each((viewer) => viewer.eventually(async () => (await segmentsOf(viewer)).some((got) => numberOf(got) >= number)));
  async function totals() {
    let played = 0;
    for (const { path } of (await each(segmentsOf)).flat()) played += (await mediaAt(path)).length;
    return { played, sent: site.relay.sent.allBytes };
  }

  await untilTaken(async () => {
    const loadsBefore = wholeLoads;
    const first = site.origin.broadcast("livedash").complete();
    await reach(first);
    const before = await totals();
    await reach(first + 7);
    const after = await totals();
    const offload = 1 - (after.sent - before.sent) / (after.played - before.played);
    t.diagnostic(`offload on the wire: ${offload.toFixed(3)}, with ${wholeLoads - loadsBefore} loads of the whole MPD`);
    return offload >= 0.6 && wholeLoads === loadsBefore;
  }, 2);
  await each((viewer) => viewer.assertFaithful());
});
