// The dashboard's figures where they could mislead: behind a CDN, in an outage, after a restart, and before any viewer.
import assert from "node:assert/strict";
import { mkdir, mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { test } from "node:test";
import { cdnFor } from "../harness/cdn.js";
import { siteWithDashboard } from "../harness/dashboard.js";
import { siteFor } from "../harness/fixtures.js";
import { CADDY, freePort, startProcess } from "../harness/servers.js";

const PHONE = { width: 375, height: 667 };
const inSwarm = () => localStorage.setItem("peeredge.v1.lot", "99");
const inControl = () => localStorage.setItem("peeredge.v1.lot", "0");

const handedBytes = (viewer) => viewer.run(() => record.segments.reduce((sum, { bytes }) => sum + bytes, 0));
const sumOf = (numbers) => numbers.reduce((sum, n) => sum + n, 0);

/** With SCREENSHOTS set to a folder, leaves pictures of the page there. */
async function picture(page, name) {
  const before = page.viewportSize();
  for (const [device, size] of process.env.SCREENSHOTS
    ? Object.entries({ desktop: { width: 1280, height: 900 }, phone: PHONE })
    : []) {
    await page.setViewportSize(size);
    for (const colorScheme of ["dark", "light"]) {
      await page.emulateMedia({ colorScheme });
      await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}-${device}-${colorScheme}.png`) });
    }
  }
  await page.setViewportSize(before);
}

test("behind a CDN, offload is what the CDN's log gives", async (t) => {
  const site = await siteWithDashboard(t, { peers: ["rollout 50%"] });
  const cdn = await cdnFor(t, site, "", { passesPost: true });
  const watch = (settings) => site.watch("ts", { at: cdn.url, prepare: inSwarm, buffer: 40, ...settings });
  const first = await watch({ buffer: 60, paused: true });
  await first.buffered();
  const control = await watch({ prepare: inControl, paused: true });
  const sharing = [await watch({ loader: "xhr" }), await watch({ loader: "fetch" })];
  for (const viewer of sharing)
    await viewer.until(() => peeredge.stats().peerBytes > 0.25 * peeredge.stats().edgeBytes);
  for (const viewer of sharing) await viewer.run(() => video.pause());
  const viewers = [first, control, ...sharing];

  let figures;
  await first.eventually(async () => {
    const handed = sumOf(await Promise.all(viewers.map(handedBytes)));
    figures = { handed, logged: await cdn.loggedBytes(), ...(await site.report()).total };
    return Math.abs(figures.playedBytes - handed) < 0.01 * handed;
  });
  const { offload, handed, logged, cdnBytes, peerBytes, playedBytes } = figures;
  const uncounted = peerBytes / (playedBytes - cdnBytes);
  t.diagnostic(`offload: ${offload} reported, ${1 - logged / handed} by the log, ${uncounted} without the CDN's bytes`);
  assert.ok(offload > 0.05 && uncounted - offload > 0.05, "too little came from peers or the CDN to tell");
  assert.ok(Math.abs(offload - (1 - logged / handed)) < 0.03);
  const operator = await site.operator();
  await operator.page.getByText("by the word of viewers").waitFor();
  await picture(operator.page, "cdn");
});

test("what a browser replays from its own cache is not a CDN's", async (t) => {
  const backend = (upstream) =>
    `handle_path /ops/video/* {\npeeredge_dashboard\n}\nheader /media/* Cache-Control max-age=3600\nreverse_proxy ${upstream}`;
  const site = await siteWithDashboard(t, { backend });
  const viewer = await site.watch("ts", { paused: true });
  await viewer.buffered();
  await viewer.eventually(async () => (await viewer.said("received")).length > 0);
  const before = (await site.report()).total.playedBytes;
  await viewer.page.goto(viewer.page.url().replace("buffer=8", "buffer=30"));
  await viewer.buffered();
  const reported = async () =>
    (await viewer.said("received")).flatMap(({ replies }) => replies.map(({ bytes }) => bytes));
  await viewer.eventually(async () => sumOf(await reported()) >= (await site.report()).total.playedBytes - before);
  const { total } = await site.report();
  assert.ok(total.playedBytes < before + (await handedBytes(viewer)), "the browser's cache gave nothing");
  assert.equal(total.cdnBytes, 0);
});

test("in an outage the figures look old, wherever a phone has scrolled to", async (t) => {
  const site = await siteWithDashboard(t);
  await (await site.watch("ts", { paused: true })).buffered();
  const operator = await site.operator(PHONE);
  const { page } = operator;
  await page.getByText("1 connected now").waitFor();
  await page.locator("#edges .verdict.good").waitFor();
  const looksOld = async () => {
    await page.getByRole("alert").getByText("These figures are old").waitFor();
    await page.getByText("1 connected then").waitFor();
    assert.equal(await page.locator("#edges .verdict.good").count(), 0);
    const labels = await operator.run(() =>
      [...document.querySelectorAll("h2")].map((title) => getComputedStyle(title, "::after").content),
    );
    assert.ok(labels.length > 4 && labels.every((label) => /as of \d\d:\d\d/.test(label)), `${labels}`);
  };

  await page.route("**/stats.json*", (route) => route.fulfill({ status: 502 }));
  await looksOld();
  await picture(page, "outage");
  await page.locator("footer").scrollIntoViewIfNeeded();
  const box = await page.getByRole("alert").boundingBox();
  assert.ok(box.y >= 0 && box.y + box.height < PHONE.height / 3, JSON.stringify(box));
  await picture(page, "outage-scrolled");
  await page.unrouteAll();
  await page.getByText("1 connected now").waitFor();
  assert.equal(await page.getByRole("alert").textContent(), "");

  // An edge that falls silent fails no request for a long time.
  site.freezeEdge();
  await looksOld();
});

test("the empty page of proxy leads to the watch page, and a restart opens on the history", async (t) => {
  const home = await mkdtemp(join(tmpdir(), "peeredge-"));
  await mkdir(join(home, "video"));
  await writeFile(join(home, "video", "film.mp4"), Buffer.alloc(9000));
  const [port, dashboard] = [await freePort(), await freePort()];
  let proxy;
  async function start(...flags) {
    const args = `peeredge proxy --from :${port} --bind 127.0.0.1 --root video --stun off --dashboard ${dashboard}`;
    const env = { ...process.env, XDG_DATA_HOME: home, XDG_CONFIG_HOME: home };
    proxy = await startProcess(CADDY, [...args.split(" "), ...flags], { cwd: home, env, ready: /peeredge is serving/ });
  }
  await start();
  t.after(() => proxy.close().then(() => rm(home, { recursive: true, force: true })));
  const { page } = await (await siteFor(t)).newViewer({ spy: false });
  await page.goto(`http://localhost:${dashboard}/`);
  const link = page.getByRole("link", { name: "the watch page" });
  assert.equal(await link.getAttribute("href"), `http://localhost:${port}/.peeredge/watch?src=`);
  assert.doesNotMatch(await page.locator("#empty").textContent(), /directive|reverse_proxy/);
  await picture(page, "empty");
  const [watching] = await Promise.all([page.context().waitForEvent("page"), link.click()]);
  await watching.getByRole("button", { name: "Play" }).waitFor();
  await watching.close();

  await (await fetch(`http://127.0.0.1:${port}/film.mp4`)).arrayBuffer();
  await page.getByText("Set --price-per-gb").waitFor();
  await proxy.interrupt();
  await start("--price-per-gb", "0.05 EUR");
  await page.goto(`http://localhost:${dashboard}/`);
  await page.getByRole("button", { name: "film.mp4" }).waitFor();
  await page.getByText("at €0.05 a GB").waitFor();

  // The first release kept no live range.
  await page.goto("about:blank");
  await proxy.interrupt();
  const file = join(home, "caddy", "peeredge-stats", "history.json");
  await writeFile(
    file,
    JSON.stringify(JSON.parse(await readFile(file), (key, value) => (key === "live" ? undefined : value))),
  );
  await start();
  await page.goto(`http://localhost:${dashboard}/`);
  await page.locator("#savings").getByText("last hour").waitFor();
  await page.getByText("Live", { exact: true }).click();
  await page.getByRole("link", { name: "Show the last hour" }).waitFor();
  assert.equal(await page.locator("#empty ol").count(), 0);
  await picture(page, "idle");
});
