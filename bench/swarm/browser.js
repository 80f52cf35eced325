// Chromium, driven by Puppeteer. Unlike Playwright it can leave DevTools' network domain off, which would copy every
// reply, keep it in the renderer, and so add to the time and memory being measured.
import { existsSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { delimiter, join } from "node:path";
import puppeteer from "puppeteer-core";

const FULL = {
  names: ["chromium", "chromium-browser", "google-chrome"],
  flags: [
    // What a browser prepares for a person at the keyboard would take the processor from the players.
    "--disable-features=SpareRendererForSitePerProcess,WebUIOmniboxPopup,WebUIOmniboxAimPopup,PreloadTopChromeWebUI",
  ],
};

/** For twelve browsers on two cores: the same engine without its user interface, in fewer processes. */
const LIGHT = {
  names: ["chromium-headless-shell", ...FULL.names],
  flags: [...FULL.flags, "--in-process-gpu", "--enable-features=NetworkServiceInProcess2"],
};

function chromiumPath(names) {
  const installed = names.flatMap((name) => process.env.PATH.split(delimiter).map((folder) => join(folder, name)));
  const path = process.env.CHROMIUM ?? installed.find(existsSync);
  if (!path) throw new Error("Chromium is missing: install it, or set CHROMIUM to its path");
  return path;
}

/** @param {{enter: string[], name: string, address: string}} [home] `enter` runs a command there. `name` leads to `address`. */
export function launch(home) {
  if (!process.env.PEEREDGE_ISOLATED) throw new Error("run this through e2e/browser/isolate.js, as the npm scripts do");
  const { names, flags } = home ? LIGHT : FULL;
  const args = ["--no-sandbox", "--disable-gpu", "--no-startup-window", ...flags];
  // WebRTC looks up the STUN server's name with a dot at its end.
  if (home) args.push(`--host-resolver-rules=MAP ${home.name}* ${home.address}`);
  const [executablePath, ...rest] = [...(home?.enter ?? []), chromiumPath(names)];
  return puppeteer.launch({
    executablePath,
    args: [...rest, ...puppeteer.defaultArgs({ args })],
    ignoreDefaultArgs: true,
    pipe: true,
    networkEnabled: false,
    waitForInitialPage: false,
    defaultViewport: { width: 320, height: 200 },
    timeout: 120_000,
  });
}

/**
 * A viewer with a context of its own, which shares no cache or storage with another. It waits on a blank page of the
 * CDN, so that start-up does not include the start of its renderer.
 */
export async function newViewer(browser, site, place, { traced } = {}) {
  const context = await browser.createBrowserContext();
  const page = await context.newPage();
  const exceptions = [];
  page.on("pageerror", (error) => exceptions.push(error.message));
  const devtools = await page.createCDPSession();
  await devtools.send("Emulation.setUserAgentOverride", { userAgent: `${await browser.userAgent()} viewer/${place}` });
  if (traced) await page.evaluateOnNewDocument(await readFile(new URL("pages/trace.js", import.meta.url), "utf8"));
  await page.goto(site.blankUrl);
  let closing;
  return {
    page,
    devtools,
    watch: () => page.goto(site.watchUrl(place)),
    /** What the page has noted down. */
    async read() {
      const noted = await page.evaluate(() => ({ ...record, trace: window.trace, stats: window.peeredge?.stats() }));
      return { ...noted, errors: [...noted.errors, ...exceptions] };
    },
    close() {
      closing ??= context.close();
      return closing;
    },
  };
}
