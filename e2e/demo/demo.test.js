// The demo as a newcomer meets it: the real script and Caddyfile, and two windows of one browser profile.
import assert from "node:assert/strict";
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { test } from "node:test";
import { fileURLToPath } from "node:url";
import { launchChromium, Viewer } from "../browser/harness/viewer.js";

const REPOSITORY = fileURLToPath(new URL("../..", import.meta.url));
const SCRIPT = join(REPOSITORY, "demo", "run.sh");

// The namespace is ours alone, but the site's folder is named after the port, and a real demo may be using 8080.
const PORT = "18080";

async function addressPrintedBy(demo) {
  for await (const line of createInterface(demo.stdout)) {
    if (line.trim().startsWith("http://")) return line.trim();
  }
  assert.fail("the demo ended without printing an address");
}

function refusalOf(port) {
  const { status, stderr } = spawnSync(SCRIPT, { env: { ...process.env, PORT: port }, encoding: "utf8" });
  assert.equal(status, 1);
  return stderr;
}

const showsBytes = (selector) => Number.parseFloat(document.querySelector(selector)?.textContent) > 0;
const playsBoth = () => [...document.querySelectorAll("video")].filter((video) => video.played.length > 0).length === 2;

test("the demo", async (t) => {
  const demo = spawn(SCRIPT, { env: { ...process.env, PORT }, stdio: ["ignore", "pipe", "inherit"] });
  const ended = once(demo, "exit");
  t.after(() => demo.kill());
  const address = await addressPrintedBy(demo);
  const browser = await launchChromium();
  t.after(() => browser.close());
  const profile = await browser.newContext();
  const first = new Viewer(await profile.newPage());

  await t.test("plays both streams from the edge in a window that is alone", async () => {
    await first.page.goto(address);
    await first.until(playsBoth);
    for (const card of ["#totals", "#vod", "#live"]) await first.until(showsBytes, `${card} [data-bytes=edge]`);
    await first.page.getByText("No other viewer yet").waitFor();
  });

  await t.test("shows bytes from peers once a second window shares the first one's HTTP cache", async () => {
    const [page] = await Promise.all([profile.waitForEvent("page"), first.page.getByRole("button").click()]);
    await page.waitForURL(address);
    const second = new Viewer(page);
    await second.until(playsBoth);
    await second.until(showsBytes, "#vod [data-bytes=peer]");
    await second.until(showsBytes, "#totals [data-bytes=peer]");
    await first.until(showsBytes, "#totals [data-bytes=uploaded]");
    // Either window may be the one that fetches the live stream for both.
    await Promise.any([first, second].map((viewer) => viewer.until(showsBytes, "#live [data-bytes=peer]")));
    for (const viewer of [first, second]) {
      await viewer.page.getByText("Sharing with 1 other viewer").waitFor();
      assert.deepEqual(viewer.exceptions, []);
    }
  });

  await t.test("counts the edge's bytes in a browser that does not share", async () => {
    const context = await browser.newContext();
    await context.addInitScript(() => Object.defineProperty(navigator, "globalPrivacyControl", { value: true }));
    const viewer = new Viewer(await context.newPage());
    await viewer.page.goto(address);
    await viewer.page.getByText("Sharing is off").waitFor();
    for (const card of ["#totals", "#vod", "#live"]) await viewer.until(showsBytes, `${card} [data-bytes=edge]`);
    await context.close();
  });

  await t.test("says what is wrong with a port", () => {
    assert.match(refusalOf(PORT), /port 18080 is in use.*make demo PORT=18081/);
    assert.match(refusalOf("http"), /want a number/);
  });

  await t.test("leaves no server and no site behind after Ctrl-C", async () => {
    demo.kill("SIGINT");
    assert.deepEqual(await ended, [0, null]);
    await assert.rejects(fetch(address));
    assert.ok(!existsSync(join(REPOSITORY, ".cache", "demo", PORT)));
  });
});
