// Chromium, driven by Puppeteer. Unlike Playwright it can leave DevTools' network domain off, which would copy every
// reply, keep it in the renderer, and so add to the time and memory being measured.
import { existsSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { delimiter, join } from "node:path";
import puppeteer from "puppeteer-core";

const FLAGS = [
  "--no-sandbox",
  "--disable-gpu",
  "--no-startup-window",
  // What a browser prepares for a person at the keyboard, twelve times over, would fill two cores.
  "--disable-features=SpareRendererForSitePerProcess,WebUIOmniboxPopup,WebUIOmniboxAimPopup,PreloadTopChromeWebUI",
];

function chromiumPath() {
  const names = ["chromium", "chromium-browser", "google-chrome"];
  const installed = names.flatMap((name) => process.env.PATH.split(delimiter).map((folder) => join(folder, name)));
  const path = process.env.CHROMIUM ?? installed.find(existsSync);
  if (!path) throw new Error("Chromium is missing: install it, or set CHROMIUM to its path");
  return path;
}

/** @param {{enter?: string[], secureOrigin?: string}} options `enter` is a command that runs another in a namespace. */
export function launch({ enter = [], secureOrigin } = {}) {
  if (!process.env.PEEREDGE_ISOLATED) throw new Error("run this through e2e/browser/isolate.js, as the npm scripts do");
  const args = [...FLAGS, ...(secureOrigin ? [`--unsafely-treat-insecure-origin-as-secure=${secureOrigin}`] : [])];
  const [executablePath, ...rest] = [...enter, chromiumPath()];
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
