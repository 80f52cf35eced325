// The demo in an outage, which hls.js takes half a minute to give up on.
import assert from "node:assert/strict";
import { join } from "node:path";
import { test } from "node:test";
import { startProcess } from "../harness/servers.js";
import { REPOSITORY } from "../harness/streams.js";
import { launchChromium, Viewer } from "../harness/viewer.js";

// The site's folder is named after the port.
const PORT = "18081";

const playsFilm = () => document.querySelector("#vod video").played.length > 0;

test("the demo does not call an idle link sharing, and goes on with the film after an outage", async (t) => {
  const env = { ...process.env, PORT };
  const demo = await startProcess(join(REPOSITORY, "demo", "run.sh"), [], { env, ready: /Ctrl-C ends/ });
  t.after(() => demo.interrupt());
  const browser = await launchChromium();
  t.after(() => browser.close());
  const fail = (route) => route.fulfill({ status: 404 });
  async function openFilm() {
    const viewer = new Viewer(await browser.newPage());
    await viewer.page.route("**/live/*", fail);
    await viewer.page.goto(`http://127.0.0.1:${PORT}/`);
    await viewer.until(playsFilm);
    return viewer;
  }
  await openFilm();
  const viewer = await openFilm();
  const { page } = viewer;
  await viewer.linked();

  await page.route("**/vod/*", fail);
  await viewer.run(() => {
    document.querySelector("#vod video").currentTime = 170;
  });
  // The second player meets the outage too, before it has played anything.
  await page.locator("#vod .problem", { hasText: "manifestLoadError" }).waitFor();
  await page.getByText("Connected to 1 other viewer, but no video is passing").waitFor();
  await page.unroute("**/vod/*");
  await viewer.until(playsFilm);
  const resumedAt = await viewer.run(() => document.querySelector("#vod video").played.start(0));
  assert.ok(Math.abs(resumedAt - 170) < 2, `${resumedAt}`);
});
