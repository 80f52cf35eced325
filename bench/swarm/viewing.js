// Takes one entrant through one scenario, and returns what the pages and the meters noted.
import { setTimeout as sleep } from "node:timers/promises";
import { newViewer } from "./browser.js";
import { calm, watchCpu } from "./cpu.js";
import { segmentNumber, sum } from "./figures.js";
import { owning } from "./owner.js";
import { timetable } from "./scenarios.js";
import { startSite } from "./site.js";

/** Joins keep clear of the moments at which a live segment appears, so that all entrants start on the same ones. */
const LEAD_MS = 250;

/**
 * Each entrant gets new browsers, so that none profits from what an earlier one warmed up.
 * @param {{host: string, name?: string, startBrowsers: (own: Function) => Promise<object[]>}} network
 */
export function view(scenario, entrant, { host, name, startBrowsers }, { verbose }) {
  return owning(async (own) => {
    const requests = [];
    const onRequest = (request) => requests.push(request);
    const site = await startSite(own, { scenario, entrant, host, name, onRequest });
    const { visits, from, to } = timetable(scenario);
    const browsers = await startBrowsers(own);
    const browserOf = (place) => browsers[place % browsers.length];
    const viewers = await Promise.all(
      visits.map(async (_, place) => own(await newViewer(browserOf(place), site, place, { traced: verbose }))),
    );
    await calm();

    const liveSinceMs = scenario.live && site.goLive();
    const startMs = Date.now() + LEAD_MS;
    const msOf = (seconds) => startMs + 1000 * seconds;
    const until = (seconds) => sleep(msOf(seconds) - Date.now());
    const cpu = own(watchCpu());

    // A page is asked nothing while it plays, since that would load the machine being measured.
    async function visit({ join, leave }, place) {
      await until(join);
      await viewers[place].watch();
      await until(leave);
      const noted = await viewers[place].read();
      await viewers[place].close();
      return noted;
    }
    async function liveWindow() {
      const [before, after] = await Promise.all([from, to].map((seconds) => until(seconds).then(otherBytes)));
      return { fromMs: msOf(from), toMs: msOf(to), otherBytes: after - before };
    }
    async function otherBytes() {
      const { sentBytes } = await site.readMeters();
      return sentBytes - sum(requests.filter(({ target }) => segmentNumber(target) >= 0).map(({ bytes }) => bytes));
    }
    const [pages, window] = await Promise.all([Promise.all(visits.map(visit)), scenario.live && liveWindow()]);

    return {
      pages,
      requests,
      startMs,
      liveSinceMs,
      window,
      ...(await site.readMeters()),
      cpuShares: cpu.shares,
      edgeLog: site.edgeLog(),
    };
  });
}
