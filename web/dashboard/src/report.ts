// stats.json, as docs/dashboard.md describes it.

export const RANGES = { live: "last 5 minutes", hour: "last hour", day: "last 24 hours", month: "last 30 days" };
export type Range = keyof typeof RANGES;

export interface Traffic {
  offload: number;
  byteHitRatio: number;
  playedBytes: number;
  savedBytes: number;
  savedMoney: number;
  peerBytes: number;
  turnBytes: number;
  cacheBytes: number;
  originBytes: number;
  cdnBytes: number;
  cdnCopyBytes: number;
  unplayedBytes: number;
  overheadBytes: number;
  prefetchUsedBytes: number;
  prefetchWastedBytes: number;
}

export interface Step extends Traffic {
  time: string;
}

export interface Experience {
  starts: number;
  startupMedianMs: number;
  startupP95Ms: number;
  playedSeconds: number;
  stalledSeconds: number;
  stalls: number;
  stallRatio: number;
  meanHeight: number;
  failedStarts: number;
  freezes: number;
  playerErrors: number;
}

export interface Origin {
  requests: number;
  errors: number;
  failed: number;
  missing: number;
  unanswered: number;
  cut: number;
  delayMs: number;
  timedSegments: number;
  bitsPerSecond: number;
  bitrate: number;
  speed: number;
}

export interface Trouble {
  symptom: string;
  cause?: string;
  now: boolean;
  title: string;
  evidence: string;
  why: string;
}

/** One kind of browser, or one scope group. */
export interface Cohort {
  name: string;
  offload: number;
  playedBytes: number;
  experience: Experience;
}

export interface Cause {
  cause: string;
  group: string;
  bytes: number;
  title: string;
  explanation: string;
}

export interface Unsaved {
  reachableOffload: number;
  causes: Cause[];
}

export interface Advice {
  kind: string;
  title: string;
  evidence: string;
  cures: string[];
  subjects: string[];
  lastSeen?: string;
  bytes: number;
  gain: number;
  recentBytes: number;
}

export interface Segment {
  index: number;
  startSeconds: number;
  edges: number;
  peers: number;
}

export interface Rendition {
  name: string;
  live: boolean;
  listed: number;
  segments: Segment[];
}

export interface Stream extends Traffic {
  name: string;
  viewers: number;
  unsaved: Unsaved;
  stuckViewers: number;
  experience: Experience;
  origin: Origin;
  trouble?: Trouble;
  renditions?: Rendition[];
}

export interface Edge extends Traffic {
  name: string;
  this: boolean;
  up: boolean;
  seen: string;
  viewers: number;
  memoryBytes: number;
  memoryLimitBytes: number;
  diskBytes: number;
  diskLimitBytes: number;
}

export interface Setup {
  proxy: boolean;
  sites: { watch: string; sharing: "on" | "consent" | "off" }[];
}

export interface Report {
  version: number;
  time: string;
  viewers: number;
  price?: { perGB: number; currency: string };
  setup: Setup;
  redis: "off" | "up" | "down";
  advice: Advice[];
  behindCdn: boolean;
  range: Range;
  stepSeconds: number;
  total: Traffic;
  unsaved: Unsaved;
  steps: Step[];
  experience: { peers: Experience; control: Experience };
  streams: Stream[];
  browsers: Cohort[];
  scopes: Cohort[];
  edges: Edge[];
}

const TIMEOUT_MS = 10_000;

export async function fetchReport(range: Range, stream = ""): Promise<Report> {
  // A page whose address holds a login may not fetch relative URLs.
  const url = new URL(`stats.json?${new URLSearchParams({ range, stream })}`, location.origin + location.pathname);
  const response = await fetch(url, { signal: AbortSignal.timeout(TIMEOUT_MS) });
  if (!response.ok) throw new Error(`it answers ${response.status}`);
  const report: Report = await response.json();
  if (report.version !== 1) throw new Error("it has been upgraded, so reload this page");
  // Behind a balancer, an edge of the first release may answer.
  report.setup ??= { proxy: false, sites: [{ watch: "", sharing: "on" }] };
  report.browsers ??= [];
  report.scopes ??= [];
  for (const stream of report.streams) {
    stream.experience ??= {} as Experience;
    stream.origin ??= {} as Origin;
  }
  return report;
}
