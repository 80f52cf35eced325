// Offload on demand: six viewers join a second apart, and each watches 25 s of a 1.5 Mbit/s stream.
//
// Offload is 1 - (all bytes that the edge sent) / (media bytes handed to players). A TCP relay in front of the edge
// counts the first, with headers, pages, scripts, manifests and signalling. The players count the second. Neither
// asks peeredge. STUN is off, so that no byte of the edge's can go round the relay.
import { setTimeout as sleep } from "node:timers/promises";
import { startSite, watchPath } from "../../e2e/browser/harness/site.js";
import { launchChromium } from "../../e2e/browser/harness/viewer.js";

const VIEWERS = 6;
const JOIN_GAP_MS = 1000;
const BUFFER_SECONDS = 30;
const WATCH_SECONDS = 25;
const TARGET_OFFLOAD = 0.65;

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);
const megabytes = (bytes) => `${(bytes / 1e6).toFixed(2)} MB`;
const percent = (share) => `${(100 * share).toFixed(1)}%`;

async function watch(viewer, place) {
  await sleep(place * JOIN_GAP_MS);
  await viewer.page.goto(watchPath("ts", { buffer: BUFFER_SECONDS }));
  // Asking the page while it plays would load the machine that is being measured.
  await sleep(WATCH_SECONDS * 1000);
  await viewer.until((seconds) => video.currentTime >= seconds, WATCH_SECONDS);
  await viewer.assertFaithful();
  const { segments, stalls } = await viewer.run(() => record);
  await viewer.close();
  return { mediaBytes: sum(segments.map(({ bytes }) => bytes)), stalls };
}

function report(results, { allBytes, trackerBytes }) {
  const mediaBytes = results.map((result) => result.mediaBytes);
  const stalls = sum(results.map((result) => result.stalls));
  const offload = 1 - allBytes / sum(mediaBytes);
  const limit = 1 - Math.max(...mediaBytes) / sum(mediaBytes);
  console.log(`On demand: ${VIEWERS} viewers, ${BUFFER_SECONDS} s buffer, ${WATCH_SECONDS} s each
handed to players  ${megabytes(sum(mediaBytes))}
sent by the edge   ${megabytes(allBytes)}, of which signalling ${megabytes(trackerBytes)}
offload            ${percent(offload)} (target: at least ${percent(TARGET_OFFLOAD)}; limit: ${percent(limit)})
stalls             ${stalls} (target: 0)`);
  return offload >= TARGET_OFFLOAD && stalls === 0;
}

const browser = await launchChromium();
const site = await startSite(browser, { stun: false });
try {
  const viewers = [];
  while (viewers.length < VIEWERS) viewers.push(await site.newViewer({ spy: false }));
  if (!report(await Promise.all(viewers.map(watch)), site.relay.sent)) process.exitCode = 1;
} finally {
  await site.close();
  await browser.close();
}
