// How much later a page starts that is moved to hls.js, than one that has hls.js already.
import { page, startOrigin } from "../../e2e/browser/harness/origin.js";
import { freePort, startCaddy } from "../../e2e/browser/harness/servers.js";
import { encodedStream } from "../../e2e/browser/harness/streams.js";
import { launch } from "./browser.js";
import { median } from "./figures.js";
import { numberIn, readFlags } from "./flags.js";
import { owning } from "./owner.js";
import { printTable } from "./report.js";

const MARGIN_MS = 200;
const SOURCE = "/media/ts/index.m3u8";

const USAGE = `Usage: make bench-native ARGS="..."
      --rounds n       how often each page is opened, from 1 to 200 (default 15)
      --latency ms     what each request takes longer, from 0 to 1000 (default 20)
  -v, --verbose        print every start`;

const TIMER = `<script>
  started = new Promise((resolve) => addEventListener("playing", () => resolve(performance.now()), true));
</script>`;

/** Both get the same hls.js from the same edge, so that only the move is measured. */
const PAGES = {
  "/own": `<video autoplay muted></video><script src="/.peeredge/hls.js"></script>
    <script>hls = new Hls(); hls.loadSource("${SOURCE}"); hls.attachMedia(document.querySelector("video"))</script>`,
  "/moved": `<video src="${SOURCE}" autoplay muted></video>`,
};

/** A first visit: nothing is cached but the renderer, which a blank page has started. */
async function startMs(browser, url, latency) {
  const context = await browser.createBrowserContext();
  try {
    const tab = await context.newPage();
    await tab.goto(new URL("/blank", url).href);
    const devtools = await tab.createCDPSession();
    await devtools.send("Network.enable");
    const unlimited = { offline: false, downloadThroughput: -1, uploadThroughput: -1 };
    await devtools.send("Network.emulateNetworkConditions", { ...unlimited, latency });
    await tab.goto(url);
    const ms = await tab.evaluate(() => started);
    // The browser's own player may start sooner, and would then pass for a quick move.
    await tab.waitForFunction(() => /src="blob:/.test(document.querySelector("video").outerHTML), { polling: 50 });
    return ms;
  } finally {
    await context.close();
  }
}

async function measure(own, { rounds, latency, verbose }) {
  await encodedStream("ts");
  const routes = { "/blank": () => page("", { "cache-control": "no-transform" }) };
  for (const [path, body] of Object.entries(PAGES)) routes[path] = () => page(TIMER + body);
  const origin = own(await startOrigin({ routes }));
  const options = `disk off\nstun :${await freePort()}`;
  const edge = own(await startCaddy(`peeredge {\n${options}\n}\nreverse_proxy 127.0.0.1:${origin.port}`));
  const browser = own(await launch());
  const starts = { "/own": [], "/moved": [] };
  // Round 0 fills the edge's cache. The order alternates, so that neither page always follows the other.
  for (let round = 0; round <= rounds; round++) {
    for (const path of round % 2 ? ["/own", "/moved"] : ["/moved", "/own"]) {
      const ms = await startMs(browser, `http://127.0.0.1:${edge.port}${path}`, latency);
      if (round) starts[path].push(ms);
      if (round && verbose) console.log(`  ${path} ${ms.toFixed(0)} ms`);
    }
  }
  return starts;
}

const defaults = { rounds: { type: "string", default: "15" }, latency: { type: "string", default: "20" } };
const flags = readFlags(USAGE, defaults, ({ rounds, latency }) => ({
  rounds: numberIn("rounds", rounds, 1, 200),
  latency: numberIn("latency", latency, 0, 1000),
}));
console.log(`native: ${flags.rounds} first visits to each page, with ${flags.latency} ms added to each request.`);
const { "/own": own, "/moved": moved } = await owning((own) => measure(own, flags));
const laterMs = median(moved.map((ms, round) => ms - own[round]));
const show = (ms) => `${ms.toFixed(0)} ms`;
printTable([
  ["", "Has hls.js", "Is moved", "Later by", "Target", ""],
  [
    ...["Median time to play", show(median(own)), show(median(moved)), show(laterMs), `at most ${show(MARGIN_MS)}`],
    laterMs <= MARGIN_MS ? "met" : "MISSED",
  ],
]);
process.exitCode = laterMs <= MARGIN_MS ? 0 : 1;
