// Takes docs/dashboard.png from real viewers: node e2e/browser/isolate.js e2e/browser/screenshot.js [seconds] [file]
import { setTimeout as sleep } from "node:timers/promises";
import { startSite } from "./harness/site.js";
import { encodedStream } from "./harness/streams.js";
import { launchChromium } from "./harness/viewer.js";

const [seconds = 300, path = "docs/dashboard.png"] = process.argv.slice(2);
const VIEWERS = 8;
const stream = `live-${Number(seconds) + 100}`;

const browser = await launchChromium();
const backend = (upstream) =>
  `handle_path /dashboard/* {\npeeredge_dashboard {\nprice_per_gb 0.08\nname edge-1\n}\n}\nreverse_proxy ${upstream}`;
const site = await startSite(browser, { backend, peers: ["rollout 90%"] });
try {
  const at = site.url.replace("127.0.0.1", "localhost");
  await encodedStream(stream);
  const beganMs = performance.now();
  const reach = (share) => sleep(Math.max(0, beganMs + share * seconds * 1000 - performance.now()));
  for (let i = 0; i < VIEWERS; i++) {
    const prepare = `() => localStorage.setItem("peeredge.v1.lot", "${i === 2 ? 0 : 99}")`;
    await site.watch(stream, { at, prepare });
    await reach((0.5 * (i + 1)) / VIEWERS);
  }
  await reach(1);

  const page = await browser.newPage({ viewport: { width: 1120, height: 900 } });
  await page.goto(`${at}/dashboard/?range=live`);
  await page.locator("#holdings figure").first().waitFor();
  await page.screenshot({ path, fullPage: true });
} finally {
  await site.close();
  await browser.close();
}
