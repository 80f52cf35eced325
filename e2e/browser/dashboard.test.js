// The dashboard's figures against what really happened, and its page as an operator uses it.
import assert from "node:assert/strict";
import { readFile } from "node:fs/promises";
import { test } from "node:test";
import { siteWithDashboard } from "./harness/dashboard.js";
import { page } from "./harness/origin.js";
import { startCaddy } from "./harness/servers.js";

const inSwarm = () => localStorage.setItem("peeredge.v1.lot", "99");
const inControl = () => localStorage.setItem("peeredge.v1.lot", "0");

const handedBytes = (viewer) => viewer.run(() => record.segments.reduce((sum, { bytes }) => sum + bytes, 0));

test("offload is within 3 points of the wire's, and both groups' experience is told", async (t) => {
  const site = await siteWithDashboard(t, { peers: ["rollout 50%"] });
  const first = await site.watch("ts", { prepare: inSwarm, buffer: 60, paused: true });
  await first.buffered();
  const sharing = [];
  for (const loader of ["xhr", "fetch"]) sharing.push(await site.watch("ts", { prepare: inSwarm, buffer: 40, loader }));
  const control = await site.watch("ts", { prepare: inControl });
  const viewers = [first, ...sharing, control];
  await Promise.all(sharing.map((viewer) => viewer.gotFromPeers()));
  // After a slow start the first report is due at the first frame, and holds no time played.
  const hasPlayed = ({ starts, playedSeconds }) => starts > 0 && playedSeconds > 0;
  await first.eventually(async () => Object.values((await site.report()).experience).every(hasPlayed));

  // Once nothing moves any more, all three accounts are of the same bytes.
  for (const viewer of viewers) await viewer.run(() => video.pause());
  let report;
  let onWire;
  await first.eventually(async () => {
    const before = site.relay.sent.allBytes;
    const handed = (await Promise.all(viewers.map(handedBytes))).reduce((sum, bytes) => sum + bytes);
    report = await site.report();
    onWire = 1 - before / handed;
    return site.relay.sent.allBytes === before && Math.abs(report.sinceStart.playedBytes - handed) < 0.01 * handed;
  });
  t.diagnostic(`offload: ${report.offload.toFixed(4)} reported, ${onWire.toFixed(4)} on the wire`);
  assert.ok(onWire > 0.1, "too little was shared to tell");
  assert.ok(Math.abs(report.offload - onWire) < 0.03);
  assert.equal(report.viewers, 3);

  const { starts, meanHeight, playedSeconds, startupMedianMs } = report.experience.control;
  assert.deepEqual({ starts, meanHeight }, { starts: 1, meanHeight: 90 });
  assert.ok(playedSeconds > 0 && playedSeconds <= (await control.run(() => video.currentTime)) + 1, `${playedSeconds}`);
  // The median of one start is the middle of its class, and no class spans more than a factor of three.
  const waitedMs = await control.run(() => {
    const manifest = performance.getEntriesByType("resource").find(({ name }) => name.endsWith(".m3u8"));
    return record.startMs - manifest.startTime;
  });
  t.diagnostic(`start-up: ${startupMedianMs} ms reported, ${Math.round(waitedMs)} ms in the page`);
  assert.ok(startupMedianMs < 3 * waitedMs + 50 && startupMedianMs > waitedMs / 3 - 50);
  assert.ok(report.peering.linksOpened > 0 && report.peering.stunReached > 0, JSON.stringify(report.peering));
  assert.deepEqual(await control.said("join"), []);

  const { streams } = await site.report(`?stream=${encodeURIComponent(report.streams[0].name)}`);
  const [{ listed, segments }] = streams[0].renditions;
  assert.equal(listed, 80);
  assert.ok(segments[12].edges === 1 && segments[12].peers >= 2, JSON.stringify(segments[12]));
  assert.deepEqual([segments[79].edges, segments[79].peers], [0, 0]);
});

test("no report is sent before consent, after disable() or under Global Privacy Control", async (t) => {
  const site = await siteWithDashboard(t, { peers: ["consent"] });
  const prepare = () => Object.defineProperty(navigator, "globalPrivacyControl", { value: true });
  const viewers = [await site.watch("ts"), await site.watch("ts"), await site.watch("ts", { prepare })];
  const consenting = await site.watch("ts");
  for (const viewer of [viewers[1], viewers[2], consenting]) await viewer.run(() => peeredge.enable());
  await viewers[1].until(() => peeredge.stats().state === "connected");
  await viewers[1].run(() => peeredge.disable());
  const reports = (viewer) => viewer.requests.filter(({ path }) => path === "/.peeredge/report").length;
  const before = viewers.map(reports);
  assert.deepEqual([before[0], before[2]], [0, 0]);

  // Leaving the page sends what there is to send.
  for (const viewer of [...viewers, consenting]) {
    await viewer.playFor(0.5);
    await viewer.run(() => dispatchEvent(new Event("pagehide")));
  }
  await consenting.eventually(() => reports(consenting) > 0);
  assert.deepEqual(viewers.map(reports), before);
});

test("the page goes from empty to full by itself, and works by keyboard and on a phone", async (t) => {
  const name = "<img src=x onerror=alert(1)>";
  const routes = {
    [`/${encodeURIComponent(name).replaceAll("%3D", "=")}/a.mp4`]: () => ({ body: Buffer.alloc(9000) }),
    "/locked": () => page("<video></video>", { "content-security-policy": "script-src 'none'" }),
  };
  const site = await siteWithDashboard(t, { routes, dashboard: "price_per_gb 900 EUR" });
  const operator = await site.operator();
  const shown = operator.page;
  await shown.getByRole("heading", { name: "Nothing was played" }).waitFor();

  await fetch(site.url + Object.keys(routes)[0]);
  await (await site.newViewer()).page.goto(`${site.url}/locked`);
  await (await site.watch("ts", { paused: true })).buffered();
  await shown.locator("#advice-csp").getByText("Add 'self' to the policy's script-src.").waitFor();
  await shown.getByRole("button", { name }).waitFor();
  await shown.locator("#savings").getByText("at €900.00 a GB").waitFor();
  assert.equal(await shown.locator("main img").count(), 0);

  await shown.keyboard.press("Tab");
  await shown.keyboard.press("ArrowRight");
  await shown.locator("#savings").getByText("last hour").waitFor();
  const plot = shown.getByRole("slider");
  await plot.focus();
  await shown.keyboard.press("Home");
  assert.match(await plot.getAttribute("aria-valuetext"), /^\d\d:\d\d: Peers 0\sB/);
  const stream = shown.getByRole("button", { name: "index.m3u8" });
  await stream.focus();
  await shown.keyboard.press("Enter");
  await shown.locator("#holdings").getByText("Of 80 segments").waitFor();
  await shown.waitForResponse(/stats\.json/);
  assert.ok(await stream.evaluate((button) => button === document.activeElement), "an update took the focus");

  const [download] = await Promise.all([shown.waitForEvent("download"), shown.getByText("Streams as CSV").click()]);
  assert.match(await readFile(await download.path(), "utf8"), /\/media\/ts\/index\.m3u8,1,/);

  await shown.setViewportSize({ width: 340, height: 700 });
  await operator.until(() => document.querySelector("#plot svg").clientWidth < innerWidth);
  assert.equal(await operator.run(() => document.documentElement.scrollWidth), 340);
  const background = () => getComputedStyle(document.body).backgroundColor;
  const light = await operator.run(background);
  await shown.emulateMedia({ colorScheme: "dark" });
  assert.notEqual(await operator.run(background), light);

  assert.deepEqual([...operator.exceptions, ...operator.logs], []);
  assert.ok(operator.requests.every(({ path }) => path.startsWith("/ops/video/")));
  await site.killEdge();
  await shown.getByRole("alert").getByText("No new figures from the edge").waitFor();
});

// This needs a site on all addresses, which only the browsers' network namespace makes harmless.
test("a dashboard that anybody can read is warned of at start-up", async () => {
  const hash = `$2a$04$${"a".repeat(53)}`;
  const login = (matcher = "") => `basic_auth ${matcher} {\nann ${hash}\n}`;
  const at = (path, guard = "") => `handle_path ${path} {\n${guard}\npeeredge_dashboard\n}`;
  for (const [site, warned] of [
    [at("/d/*"), true],
    [`${login("/video/*")}\n${at("/d/*")}`, true],
    [`handle /other/* {\n${login()}\n}\n${at("/d/*")}`, true],
    [`route {\npeeredge_dashboard\n${login()}\n}`, true],
    [`@video path_regexp \\.ts$\n${login("@video")}\n${at("/d/*")}`, true],
    [`@ops header X-Ops 1\n${login("@ops")}\npeeredge_dashboard @ops`, false],
    [at("/d/*", login()), false],
    [`${login("/d/*")}\n${at("/d/*")}`, false],
    [`${login()}\npeeredge_dashboard /d/*`, false],
    [at("/d/*", "forward_auth 127.0.0.1:1 {\nuri /auth\n}"), false],
    ["@office remote_ip private_ranges\npeeredge_dashboard @office", false],
    [`@outside not client_ip private_ranges\n${at("/d/*", "respond @outside 403")}`, false],
    ["bind 127.0.0.1\npeeredge_dashboard", false],
  ]) {
    const caddy = await startCaddy(site);
    await caddy.close();
    assert.equal(caddy.output().includes("the dashboard is public"), warned, site);
  }
});
