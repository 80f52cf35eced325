// Browsers that Playwright cannot drive: a stock Firefox, and a Chromium whose tabs can be hidden.
// Each can be given to site.watch() as `browser`.
import puppeteer from "puppeteer-core";
import { chromiumPath, installed, Viewer } from "./viewer.js";

class PuppetViewer extends Viewer {
  /** Puts another tab in front of this one. */
  async hide() {
    await (await this.page.browserContext().newPage()).bringToFront();
    await this.until(() => document.hidden);
  }

  async close() {
    if (!this.page.isClosed()) await this.page.browserContext().close();
  }
}

async function launch(options) {
  const browser = await puppeteer.launch(options);
  return {
    /** @param {string[]} scripts The text of what runs in each page before any other script. */
    async newViewer(scripts) {
      const page = await (await browser.createBrowserContext()).newPage();
      for (const script of scripts) await page.evaluateOnNewDocument(script);
      return new PuppetViewer(page);
    },
    close: () => browser.close(),
  };
}

export function launchFirefox() {
  return launch({ browser: "firefox", executablePath: installed("FIREFOX", ["firefox-esr", "firefox"]) });
}

/** Playwright tells every page that it has the focus, and both drivers switch off what slows a hidden tab. */
export function launchThrottlingChromium() {
  return launch({
    executablePath: chromiumPath(),
    args: ["--disable-gpu", "--no-sandbox"],
    ignoreDefaultArgs: [
      "--disable-background-timer-throttling",
      "--disable-backgrounding-occluded-windows",
      "--disable-renderer-backgrounding",
    ],
  });
}
