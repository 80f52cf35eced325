// Broken set-ups: the dashboard names the right cause first, and the cure that it gives restores sharing.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { chromium } from "playwright-core";
import { startHeadless } from "../harness/headless.js";
import { startTurn } from "../harness/servers.js";
import { HOST, PLAYLIST, startSetUp } from "../harness/setups.js";
import { chromiumPath, Viewer } from "../harness/viewer.js";

const args = ["--disable-gpu", "--ignore-certificate-errors", `--host-resolver-rules=MAP ${HOST} 127.0.0.1`];
const browser = await chromium.launch({ executablePath: chromiumPath(), args });
after(() => browser.close());
const operator = new Viewer(await browser.newPage());
const TURN_SECRET = "a-secret-of-the-turn-server";
const turn = await startTurn(TURN_SECRET);
after(() => turn.close());

const withoutUdp = () => {
  const Connection = RTCPeerConnection;
  window.RTCPeerConnection = class extends Connection {
    constructor(configuration) {
      super({ ...configuration, iceTransportPolicy: "relay" });
    }
  };
};
const withSaveData = () => Object.defineProperty(navigator, "connection", { value: { saveData: true } });
const withPrivacyControl = () => Object.defineProperty(navigator, "globalPrivacyControl", { value: true });
const POLICY = "script-src NPM 'unsafe-inline' blob:";

/**
 * Each has the cause that must come first, the set-up, and what its cure changes. A cure gets a function that returns
 * the piece of code, or else the words, in the dashboard's cure that match a pattern.
 */
const BROKEN = [
  [
    "no-script",
    { peeredge: ["inject off"] },
    (said) => ({ head: said(/<script.*/).replace("https://<this site>", "") }),
  ],
  ["csp", { policy: POLICY }, (said) => ({ policy: `${POLICY} ${said(/'self'/)}` })],
  ["no-https", { scheme: "http" }, (said) => ({ scheme: said(/HTTPS/).toLowerCase() })],
  ["socket", { tracker: "refused" }, (said) => said(/Let WebSockets/) && { tracker: undefined }],
  ["idle-script", { head: "<script>peeredge.disable()</script>" }, (said) => said(/disable/) && { head: "" }],
  ["native-hls", { player: "native", peers: ["native_hls off"] }, (said) => ({ peers: [said(/native_hls.*/)] })],
  ["worker", { player: "worker" }, (said) => said(/main thread/) && { player: "hls" }],
  [
    "opted-out",
    { prepare: withPrivacyControl, headers: { "sec-gpc": "1" } },
    (said) => said(/without that setting/) && { prepare: undefined, headers: {} },
  ],
  ["consent", { peers: ["consent"] }, (said) => ({ head: `<script>${said(/peeredge\.enable.*/)}</script>` })],
  ["control", { peers: ["rollout 0%"] }, (said) => ({ peers: [said(/rollout.*/)] })],
  ["plain-file", { player: "mp4" }, (said) => said(/HLS/) && { player: "hls" }],
  ["unlisted", { manifestsBypass: true }, (said) => said(/through the same/) && { manifestsBypass: false }],
  ["token", { token: "sid", holders: 2 }, (said) => ({ peeredge: [said(/ignore_query.*/)] })],
  ["private", { segmentHeaders: { "cache-control": "private" } }, (said) => ({ proxy: [said(/header_down.*/)] })],
  [
    "session",
    { session: true, segmentHeaders: { "cache-control": "private" } },
    (said) => said(/MediaMTX/) && { peeredge: [said(/origin_auth/)], proxy: [said(/header_down.*/)] },
  ],
  ["credentials", { session: true }, (said) => ({ peeredge: [said(/origin_auth/)] })],
  ["no-lifetime", { segmentHeaders: { "cache-control": "max-age=0" } }, (said) => ({ peeredge: [said(/ttl 24h/)] })],
  ["varies", { segmentHeaders: { vary: "User-Agent" } }, (said) => ({ proxy: [said(/header_down.*/)] })],
  ["unreachable", { prepare: withoutUdp }, (said) => said(/let UDP pass/) && { prepare: undefined }],
  [
    "turn",
    { prepare: withoutUdp, peeredge: [`ice_server ${turn.url} ${TURN_SECRET}`] },
    (said) => said(/let UDP pass/) && { prepare: undefined },
  ],
  ["slow", { peers: ["upload_rate 20KB"] }, (said) => said(/upload_rate/) && { peers: undefined }],
  // On demand, a viewer who may fetch ahead shares even with a short buffer.
  ["urgent", { buffer: 0.6, lastPrepares: withSaveData }, (said) => ({ buffer: Number.parseInt(said(/\d+ s/), 10) })],
  ["no-uploader", { prepare: withSaveData }, (said) => said(/caddy peeredge seed/) && { seed: true }],
  ["scope", { peers: ["scope 10.0.0.0/8"] }, (said) => said(/remove `scope`/) && { peers: undefined }],
  ["min-viewers", { peers: ["min_viewers 5"] }, (said) => said(/remove `min_viewers`/) && { peers: undefined }],
];
const KINDS = { session: "private", credentials: "private", unreachable: "links" };

/** One viewer has buffered far ahead, and the last plays what that one holds. */
async function audience(t, setUp) {
  const { player = "hls", holders = 1, buffer = 12, seed } = setUp;
  const site = await startSetUp(t, browser, setUp);
  if (seed) await startHeadless(t, site, "ts", ["seed"], /holding/);
  const viewers = [];
  while (viewers.length < holders) {
    const holder = await site.arrive(40);
    // The other players buffer far only as they play.
    if (!["hls", "worker"].includes(player)) await holder.play(8);
    await holder.until(() => video.buffered.length && video.buffered.end(video.buffered.length - 1) >= 39);
    await holder.run(() => video.pause());
    viewers.push(holder);
  }
  const viewer = await site.arrive(buffer, setUp.lastPrepares);
  await viewer.play(2);
  async function reportWith(condition) {
    let report;
    const holds = async () => {
      report = await site.report();
      return condition(report);
    };
    await viewer.eventually(holds, condition).catch((error) => {
      t.diagnostic(JSON.stringify({ advice: report.advice, causes: summary(report) }));
      throw error;
    });
    return report;
  }
  return { site, viewer, viewers: [...viewers, viewer], reportWith };
}

const summary = ({ unsaved }) => unsaved.causes.map(({ cause, bytes }) => `${cause} ${bytes}`).join(", ");
const sumOf = ({ unsaved }) => unsaved.causes.reduce((sum, { bytes }) => sum + bytes, 0);

/** Once the viewers have left, all that the edge sent has a cause, for the site and for its streams. */
async function assertAccounted(t, { site, viewers }) {
  await Promise.all(viewers.map((viewer) => viewer.close()));
  let report;
  const shareOfWire = () => (sumOf(report) - report.total.turnBytes) / site.relay.sent.allBytes;
  await operator.eventually(async () => {
    report = await site.report();
    return report.viewers === 0 && Math.abs(shareOfWire() - 1) < 0.03;
  }, "the causes add up to the bytes on the wire");
  t.diagnostic(`${summary(report)}: ${shareOfWire().toFixed(4)} of the wire`);
  for (const { cacheBytes, originBytes, overheadBytes, turnBytes, ...each } of [
    { ...report.total, ...report },
    ...report.streams,
  ]) {
    assert.equal(sumOf(each), cacheBytes + originBytes + overheadBytes + turnBytes);
  }
  assert.ok(!summary(report).includes("unrecorded"));
}

async function assertHealthy(t, setUp, peerBytes) {
  const group = await audience(t, setUp);
  const { advice } = await group.reportWith(({ total }) => total.peerBytes >= peerBytes);
  assert.deepEqual(advice, []);
  return group;
}

for (const [cause, setUp, cure] of BROKEN) {
  test(`${cause} is named first, and its cure restores sharing`, async (t) => {
    let cures;
    await t.test("broken", async (t) => {
      const group = await audience(t, setUp);
      const report = await group.reportWith(({ advice }) => advice[0]?.bytes > 0);
      const [first] = report.advice;
      const avoidable = report.unsaved.causes.filter(({ group }) => group !== "unavoidable");
      assert.deepEqual([first.kind, avoidable[0].cause], [KINDS[cause] ?? cause, cause], summary(report));
      assert.ok(report.unsaved.reachableOffload > report.total.offload);
      cures = first.cures.join("\n");

      await assertAccounted(t, group);
      await operator.page.goto(group.site.dashboard);
      assert.equal(await operator.page.locator("#fixes a").first().textContent(), first.title);
      await operator.page.goto("about:blank");
    });
    const said = (pattern) => {
      const code = cures.split("`").filter((_, i) => i % 2);
      const [found] = [...code, cures].flatMap((text) => text.match(pattern)?.[0] ?? []);
      return found ?? assert.fail(`no ${pattern} in the cure: ${cures}`);
    };
    await t.test("cured", (t) => assertHealthy(t, { ...setUp, holders: 1, ...cure(said) }, 1_000_000));
  });
}

for (const player of ["hls", "videojs", "vidstack"]) {
  test(`a healthy site with ${player} gets no advice`, async (t) => {
    const group = await assertHealthy(t, { player, holders: 2 }, 4_000_000);
    await assertAccounted(t, group);
    const report = await group.site.report();
    assert.deepEqual(report.advice, []);
    const blamed = report.unsaved.causes.filter(({ group }) => group === "viewers");
    assert.deepEqual(blamed, []);
  });
}

test("behind a CDN, the dashboard does not say that nothing needs fixing", async (t) => {
  const site = await startSetUp(t, browser, {});
  await site.arrive(8);
  await fetch(site.url + PLAYLIST, { headers: { "cdn-loop": "cdn.test" } });
  await operator.page.goto(site.dashboard);
  await operator.page.locator("#fixes", { hasText: /Not known.*a CDN hides the viewers/ }).waitFor();
  await operator.page.goto("about:blank");
});

test("viewers who watch one after the other get no advice", async (t) => {
  const site = await startSetUp(t, browser, {});
  for (const _ of ["first", "second"]) {
    const viewer = await site.arrive(8);
    await viewer.play(8);
    await viewer.playFor(16);
    await assertAccounted(t, { site, viewers: [viewer] });
  }
  const report = await site.report();
  assert.deepEqual([report.advice, report.unsaved.causes[0].cause], [[], "alone"]);
});
