// Offload, stalls, start-up and delay with real browsers: peeredge beside p2p-media-loader and plain HTTP.
import { launch } from "./browser.js";
import { figuresOf } from "./figures.js";
import { namesIn, numberIn, readFlags } from "./flags.js";
import { startHomes } from "./homes.js";
import { owning } from "./owner.js";
import { printTrace, report } from "./report.js";
import { canEnter, ENTRANTS, SCENARIOS, timetable } from "./scenarios.js";
import { view } from "./viewing.js";

const MAX_SECONDS = 100;
const MAX_GAP_SECONDS = 5;
const USAGE = `Usage: make bench-swarm ARGS="..."
  -s, --scenario a,b   ${Object.keys(SCENARIOS).join(", ")}
  -e, --entrant a,b    ${Object.keys(ENTRANTS).join(", ")}
      --seconds n      measure for this long, up to ${MAX_SECONDS}; the targets are for the default
      --gap n          let viewers join this many seconds apart, up to ${MAX_GAP_SECONDS}; the targets are for 1
  -v, --verbose        list, by time and viewer, each request to the edge and where each segment came from`;

const OPTIONS = {
  scenario: { type: "string", short: "s", default: Object.keys(SCENARIOS).join() },
  entrant: { type: "string", short: "e" },
  seconds: { type: "string" },
  gap: { type: "string" },
};

const LOOPBACK = {
  host: "127.0.0.1",
  startBrowsers: async (own) => [own(await launch())],
};

/** Returns the targets that were missed. */
async function run(name, flags) {
  const scenario = { ...SCENARIOS[name], gap: flags.gap, ...(flags.seconds && { seconds: flags.seconds }) };
  const entrants = (flags.entrants ?? scenario.entrants ?? Object.keys(ENTRANTS)).filter((e) => canEnter(scenario, e));
  console.log(
    `${name}: ${scenario.title}. ${scenario.viewers} viewers, ${timetable(scenario).end} s for each entrant.`,
  );
  if (entrants.length === 0) {
    console.log("  skipped: none of these entrants can take part");
    return [];
  }
  return owning(async (own) => {
    const network = scenario.home ? await startHomes(own, scenario) : LOOPBACK;
    const all = {};
    for (const entrant of entrants) {
      console.log(`  ${ENTRANTS[entrant].title}`);
      const viewing = await view(scenario, ENTRANTS[entrant], network, flags);
      if (flags.verbose) printTrace(viewing);
      all[entrant] = figuresOf(viewing);
    }
    return report(scenario, all).map((target) => `${name}: ${target}`);
  });
}

const flags = readFlags(USAGE, OPTIONS, ({ scenario, entrant, seconds, gap }) => ({
  scenarios: namesIn("scenario", scenario, SCENARIOS),
  entrants: entrant === undefined ? undefined : namesIn("entrant", entrant, ENTRANTS),
  seconds: seconds === undefined ? undefined : numberIn("seconds", seconds, 2, MAX_SECONDS),
  gap: gap === undefined ? undefined : numberIn("gap", gap, 1, MAX_GAP_SECONDS),
}));
const missed = [];
for (const name of flags.scenarios) missed.push(...(await run(name, flags)));
for (const target of missed) console.log(`MISSED ${target}`);
process.exitCode = missed.length ? 1 : 0;
