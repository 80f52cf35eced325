// A long viewing, live and on demand side by side, to see that a browser's memory stays flat.
import { readFile } from "node:fs/promises";
import { setTimeout as sleep } from "node:timers/promises";
import { launch, newViewer } from "./browser.js";
import { median, sum } from "./figures.js";
import { numberIn, readFlags } from "./flags.js";
import { owning } from "./owner.js";
import { printTable } from "./report.js";
import { ENTRANTS } from "./scenarios.js";
import { startSite } from "./site.js";

const MIB = 1 << 20;
const VIEWERS = 2;
const SAMPLES = 60;
const GUEST_STAY_MS = 12_000;
const GUEST_GAP_MS = 3000;
/** The default of what a browser keeps. Memory may rightly grow until that much has been played. */
const BUDGET_BYTES = 128 * MIB;
const MAX_GROWTH = { heapBytes: 2 * MIB, rssBytes: 16 * MIB };
const MIN_PLAYED_SHARE = 0.95;

const USAGE = `Usage: make bench-memory ARGS="..."
      --minutes n   how long to watch, from 1 to 240 (default 30); it is judged from 24
  -v, --verbose     print every sample`;

const mebibytes = (bytes) => `${(bytes / MIB).toFixed(1)} MiB`;

async function rendererRss(browser) {
  const devtools = await browser.target().createCDPSession();
  const { processInfo } = await devtools.send("SystemInfo.getProcessInfo");
  await devtools.detach();
  const rssOf = async ({ id }) => {
    const status = await readFile(`/proc/${id}/status`, "utf8").catch(() => "");
    return 1024 * (status.match(/^VmRSS:\s*(\d+)/m)?.[1] ?? 0);
  };
  // The browser has one page, and its renderer is the largest.
  return Math.max(...(await Promise.all(processInfo.filter(({ type }) => type === "renderer").map(rssOf))));
}

/** It empties the page's own notes, which would otherwise grow. */
async function sample({ browser, viewer }) {
  const playback = await viewer.page.evaluate(() => {
    record.samples.length = 0;
    const { peerBytes, uploadedBytes } = peeredge.stats();
    return {
      newBytes: record.segments.splice(0).reduce((total, { bytes }) => total + bytes, 0),
      sharedBytes: peerBytes + uploadedBytes,
      seconds: video.currentTime,
      atMs: Date.now(),
    };
  });
  await viewer.devtools.send("HeapProfiler.collectGarbage");
  const { usedSize, embedderHeapUsedSize, backingStorageSize } = await viewer.devtools.send("Runtime.getHeapUsage");
  const heapBytes = usedSize + embedderHeapUsedSize + backingStorageSize;
  return { ...playback, heapBytes, rssBytes: await rendererRss(browser) };
}

/** A further peer comes and goes, each time as a new viewer. */
async function hostGuests(browser, site, endMs) {
  while (Date.now() + GUEST_STAY_MS < endMs) {
    await owning(async (own) => {
      await own(await newViewer(browser, site, VIEWERS)).watch();
      await sleep(GUEST_STAY_MS);
    });
    await sleep(GUEST_GAP_MS);
  }
}

async function startAudience(own, name, scenario) {
  const site = await startSite(own, { scenario, entrant: ENTRANTS.peeredge, host: "127.0.0.1" });
  const members = [];
  for (let place = 0; place < VIEWERS; place++) {
    const browser = own(await launch());
    const viewer = own(await newViewer(browser, site, place));
    members.push({ name: `${name} ${place}`, browser, viewer, samples: [] });
  }
  return { site, members };
}

/** The first half is warm-up. Growth is from the third quarter's median to the fourth's. */
function judge({ name, samples }, errors) {
  const quarter = (index) => samples.slice((index * SAMPLES) / 4, ((index + 1) * SAMPLES) / 4);
  const level = (index, field) => median(quarter(index).map((each) => each[field]));
  const growth = (field) => level(3, field) - level(2, field);
  const [first, last] = [quarter(2)[0], samples.at(-1)];
  const warmUpBytes = sum([...quarter(0), ...quarter(1)].map(({ newBytes }) => newBytes));

  function verdict() {
    if (errors.length) return `MISSED: ${errors[0]}`;
    const playedShare = (1000 * (last.seconds - first.seconds)) / (last.atMs - first.atMs);
    if (playedShare < MIN_PLAYED_SHARE) return "MISSED: it stopped playing";
    if (last.sharedBytes === first.sharedBytes) return "MISSED: it stopped sharing";
    if (warmUpBytes < BUDGET_BYTES) return "not judged: too short to fill the budget";
    return Object.entries(MAX_GROWTH).every(([field, most]) => growth(field) <= most) ? "met" : "MISSED";
  }
  const figures = Object.keys(MAX_GROWTH).flatMap((field) => [level(3, field), growth(field)]);
  return [name, ...[...figures, last.sharedBytes].map(mebibytes), verdict()];
}

async function measure(own, { minutes, verbose }) {
  const length = Math.ceil(60 * minutes) + 100;
  const live = await startAudience(own, "live", { stream: `live-${length}`, live: true });
  const onDemand = await startAudience(own, "on demand", { stream: `ts-${length}` });
  const guestBrowser = own(await launch());
  const members = [...live.members, ...onDemand.members];
  for (const { viewer } of members) {
    await viewer.watch();
    await sleep(1000);
  }

  const startMs = Date.now();
  const msOf = (count) => startMs + (count * minutes * 60_000) / SAMPLES;
  async function takeSamples() {
    for (let count = 1; count <= SAMPLES; count++) {
      await sleep(msOf(count) - Date.now());
      for (const member of members) member.samples.push(await sample(member));
      if (!verbose && count % 10) continue;
      const latest = ({ name, samples }) =>
        `${name}: ${mebibytes(samples.at(-1).heapBytes)}, RSS ${mebibytes(samples.at(-1).rssBytes)}`;
      console.log(`  ${((count * minutes) / SAMPLES).toFixed(1)} min   ${members.map(latest).join("   ")}`);
    }
  }
  await Promise.all([takeSamples(), hostGuests(guestBrowser, live.site, msOf(SAMPLES))]);
  return Promise.all(members.map(async (member) => judge(member, (await member.viewer.read()).errors)));
}

const flags = readFlags(USAGE, { minutes: { type: "string", default: "30" } }, ({ minutes }) => ({
  minutes: numberIn("minutes", minutes, 1, 240),
}));
console.log(`memory: ${VIEWERS} viewers live and ${VIEWERS} on demand, for ${flags.minutes} min.`);
const rows = await owning((own) => measure(own, flags));
const most = (field) => `at most ${mebibytes(MAX_GROWTH[field])}`;
printTable([
  ["Viewer", "Heap and buffers", "Growth", "Renderer's RSS", "Growth", "Shared", ""],
  ...rows,
  ["Target", "", most("heapBytes"), "", most("rssBytes"), "", ""],
]);
process.exitCode = rows.some((row) => row.at(-1).startsWith("MISSED")) ? 1 : 0;
