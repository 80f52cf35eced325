// Real viewers behind origins that are slow or that fail, and what the dashboard says of each stream.
// With SCREENSHOTS=<folder>, it also saves the page as a desktop and a phone show it.
import assert from "node:assert/strict";
import { describe, test } from "node:test";
import { siteWithDashboard } from "../harness/dashboard.js";
import { failsFrom, slowly, streamRoutes } from "../harness/faults.js";

const streamIn = (report, folder) => report.streams.find(({ name }) => name.endsWith(`/${folder}/index.m3u8`));

/** Each viewer has an address of its own, as real ones do. */
const watch = async (site, folder, address, settings) =>
  site.watch("ts", { src: `/${folder}/index.m3u8`, at: await site.entranceFrom(address), ...settings });

async function takeScreenshots({ page }, name) {
  if (!process.env.SCREENSHOTS) return;
  for (const summary of await page.locator("#experience summary, #facts summary").all()) await summary.click();
  for (const width of [1280, 380]) {
    for (const colorScheme of ["light", "dark"]) {
      await page.setViewportSize({ width, height: 900 });
      await page.emulateMedia({ colorScheme });
      await page.screenshot({ path: `${process.env.SCREENSHOTS}/${name}-${width}-${colorScheme}.png`, fullPage: true });
    }
  }
}

const keepsMediaSource = () => {
  const create = URL.createObjectURL;
  URL.createObjectURL = (object) => {
    if (object instanceof MediaSource) window.mediaSource = object;
    return create(object);
  };
};

const notesFreeze = () => addEventListener("waiting", () => Object.assign(window, { frozenAtMs: Date.now() }), true);

const givesUp = () =>
  addEventListener("waiting", () => video.currentTime > 3 && setTimeout(control.destroy, 4000), true);

describe("streams in trouble", { concurrency: true }, () => {
  test("a stream behind a slow origin stands out from a healthy one, also by scope group", async (t) => {
    const routes = { ...streamRoutes("healthy"), ...streamRoutes("slow", slowly(0.5)) };
    const site = await siteWithDashboard(t, { routes, peers: ["scope 127.0.1.0/24", "scope 127.0.2.0/24"] });
    const office = { src: "/healthy/index.m3u8", at: await site.entranceFrom("127.0.1.1") };
    await (await site.watch("ts", { ...office, buffer: 60, paused: true })).buffered();
    const sharing = await site.watch("ts", office);
    await watch(site, "slow", "127.0.2.1");
    await (await fetch(`${site.url}/media/ts/seg0.ts`, { headers: { "user-agent": "VLC/3.0" } })).arrayBuffer();
    let report;
    await sharing.eventually(async () => {
      report = await site.report("?range=live");
      const [healthy, slow] = [streamIn(report, "healthy"), streamIn(report, "slow")];
      return slow?.experience.stalls >= 3 && healthy.experience.playedSeconds > 0 && healthy.offload > 0;
    });

    const [healthy, slow] = [streamIn(report, "healthy"), streamIn(report, "slow")];
    t.diagnostic(JSON.stringify([healthy, slow].map(({ experience, origin }) => ({ experience, origin }))));
    assert.equal(slow.trouble.cause, "slow-origin");
    assert.ok(
      slow.experience.stallRatio > 0.25 &&
        slow.origin.speed > 0.3 &&
        slow.origin.speed < 0.7 &&
        slow.origin.delayMs > 3000,
    );
    assert.ok(healthy.experience.stallRatio < 0.1 && healthy.origin.speed > 1 && !healthy.trouble?.cause);
    assert.deepEqual([healthy.viewers, slow.viewers, slow.experience.meanHeight, slow.origin.errors], [2, 1, 90, 0]);
    assert.ok(Math.abs(slow.origin.bitrate / 1.5e6 - 1) < 0.15, "the stream has 1.5 Mbit/s");

    const [first, second, none] = report.scopes;
    assert.deepEqual([first.name, second.name, none.name], ["1", "2", "none"]);
    assert.deepEqual([first.peerBytes, second.offload], [healthy.peerBytes, 0]);
    assert.deepEqual([first.experience, second.experience], [healthy.experience, slow.experience]);
    const [chrome, app] = report.browsers;
    assert.deepEqual([chrome.name, app.name, app.offload], ["chrome", "app", 0]);
    assert.equal(chrome.playedBytes + app.playedBytes, report.total.playedBytes);
    assert.doesNotMatch(JSON.stringify(report), /127\.0\.[12]\./);

    const operator = await site.operator();
    await operator.page.locator("#rows tbody tr:first-child").getByText("slow/").waitFor();
    await operator.page.locator("#diagnosis").getByText("The origin delivers segments at").waitFor();
    await takeScreenshots(operator, "slow");
  });

  test("a viewer who is frozen, never starts, or whose player gives up is reported within a minute", async (t) => {
    let isMended = false;
    const routes = {
      ...streamRoutes("frozen", (n) => (isMended ? undefined : failsFrom(2)(n))),
      ...streamRoutes("destroyed", failsFrom(2)),
      ...streamRoutes("dead", failsFrom(0)),
      ...streamRoutes("corrupt"),
    };
    const site = await siteWithDashboard(t, { routes });
    const frozen = await watch(site, "frozen", "127.0.1.1", { prepare: notesFreeze });
    const seen = {};
    const allSeen = frozen.eventually(async () => {
      const report = await site.report("?range=live");
      for (const folder of ["frozen", "destroyed", "dead", "corrupt"]) {
        const stream = streamIn(report, folder);
        if (stream?.stuckViewers) seen[folder] ??= { ...stream, atMs: Date.now() };
      }
      return Object.keys(seen).length === 4;
    });
    await watch(site, "destroyed", "127.0.1.2", { prepare: givesUp });
    await watch(site, "dead", "127.0.1.3");
    const corrupt = await watch(site, "corrupt", "127.0.1.4", { prepare: keepsMediaSource });
    await corrupt.playFor(0.5);
    await corrupt.run(() => player.stopLoad());
    await corrupt.until(
      () => ![...mediaSource.sourceBuffers].some(({ updating }) => updating) && !mediaSource.endOfStream("decode"),
    );

    await allSeen;
    const delayMs = seen.frozen.atMs - (await frozen.run(() => frozenAtMs));
    t.diagnostic(`the frozen viewer showed after ${delayMs} ms`);
    assert.ok(delayMs < 60_000);
    const told = ({ stuckViewers, trouble, experience: e }) =>
      `${stuckViewers} ${trouble.symptom}, ${trouble.cause}: ${[e.failedStarts, e.freezes, e.playerErrors]}`;
    assert.deepEqual([seen.frozen, seen.destroyed, seen.dead, seen.corrupt].map(told), [
      "1 stuck, origin-errors: 0,1,0",
      "1 stuck, origin-errors: 0,1,0",
      "1 stuck, origin-errors: 1,0,0",
      "1 stuck, undefined: 0,0,1",
    ]);
    assert.ok(seen.frozen.experience.stalledSeconds > 9);

    const operator = await site.operator();
    await operator.page.locator("#viewers .verdict.warn").getByText("Viewers are stuck").waitFor();
    assert.doesNotMatch(await operator.page.locator("#answers").innerText(), /Playing well|No stalls|Nothing/);
    await takeScreenshots(operator, "stuck");

    isMended = true;
    await frozen.run(() => player.startLoad(video.currentTime));
    await frozen.playFor(1);
    await frozen.eventually(async () => streamIn(await site.report("?range=live"), "frozen").stuckViewers === 0);
    assert.equal(streamIn(await site.report("?range=live"), "frozen").experience.freezes, 1);
  });
});
