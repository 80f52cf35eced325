// Who is measured, on what, and against which targets. docs/benchmarks.md gives the method.

const LIVE_TUNING = { highDemandTimeWindow: 2 };
const ON_DEMAND_TUNING = { highDemandTimeWindow: 4, httpDownloadTimeWindow: 30, p2pDownloadTimeWindow: 40 };

/** `rival` gives p2p-media-loader's settings for a scenario. */
export const ENTRANTS = {
  http: { title: "plain HTTP" },
  peeredge: { title: "peeredge", inject: true },
  apart: { title: "peeredge without Redis", inject: true, apart: true },
  rival: { title: "p2p-media-loader", rival: () => ({}) },
  tuned: { title: "p2p-media-loader, tuned", rival: ({ live }) => (live ? LIVE_TUNING : ON_DEMAND_TUNING) },
};

const JOIN_GAP_SECONDS = 1;
export const BUFFER_SECONDS = 30;
export const SEGMENTS_BEHIND_LIVE = 3;
/** Live viewers stay this long after the last measured segment appears, by when their players have it. */
const TAIL_SECONDS = 6;

// A live scenario settles for a while after the last viewer has joined, and is then measured for `seconds`.
// On demand, each viewer watches for `seconds`, and all of it is measured.
const LIVE = { viewers: 12, live: true, settleSeconds: 6, seconds: 30 };
const ON_DEMAND = { viewers: 12, seconds: 40 };
const MIXED = { viewers: 6, seconds: 15, entrants: ["http", "peeredge"], targetOffload: 0.6 };

// Uplinks repeat over the viewers, and those who leave midway have some of each.
const HOME = {
  stream: "abr-160",
  entrants: ["http", "peeredge", "tuned"],
  home: { roundTripMs: 40, uplinksMbps: [1, 5, 20], downlinkMbps: 50 },
  leavers: [1, 5, 6, 8],
};

export const SCENARIOS = {
  live: { title: "Live, once settled", ...LIVE, stream: "live", targetOffload: 0.88 },
  ondemand: { title: "On demand, start-up included", ...ON_DEMAND, stream: "ts", targetOffload: 0.86 },
  ranges: {
    title: "HLS byte ranges on hls.js, Shaka and Video.js",
    ...MIXED,
    stream: "ranges",
    players: ["hls", "shaka", "videojs"],
  },
  dash: {
    title: "DASH on dash.js, Shaka and Video.js",
    ...MIXED,
    stream: "dash",
    players: ["dash", "shaka", "videojs"],
  },
  edges: {
    title: "Live on two edges with Redis, once settled",
    ...LIVE,
    stream: "live",
    viewers: 8,
    edges: 2,
    entrants: ["http", "peeredge", "apart"],
    targetOffload: 0.8,
  },
  "home-live": { title: "Home networks, live, once settled", ...LIVE, ...HOME },
  "home-ondemand": { title: "Home networks, on demand, start-up included", ...ON_DEMAND, ...HOME },
};

/** The rival is set up for hls.js only, and it takes two edges to keep them apart. */
export function canEnter({ players, edges }, entrant) {
  const { rival, apart } = ENTRANTS[entrant];
  return !(players && rival) && !(apart && !edges);
}

/** When each viewer joins and leaves, and what is measured, in seconds from the first join. */
export function timetable({ viewers, live, settleSeconds, seconds, leavers = [], gap = JOIN_GAP_SECONDS }) {
  const from = live ? (viewers - 1) * gap + settleSeconds : 0;
  const visits = Array.from({ length: viewers }, (_, place) => {
    const join = place * gap;
    const stay = leavers.includes(place) ? seconds / 2 : seconds + (live ? TAIL_SECONDS : 0);
    return { join, leave: (live ? from : join) + stay };
  });
  const end = Math.max(...visits.map(({ leave }) => leave));
  return { visits, from, to: live ? from + seconds : end, end };
}
