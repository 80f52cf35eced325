// How viewers and the origin fare, as the cells of a table. A figure that nobody has reported is missing, not 0.
import { count, percent, wait } from "./format";
import type { Experience, Origin } from "./report";
import type { Figure } from "./table";

export const height = (pixels: number) => `${Math.round(pixels)}p`;

/** How many times faster than playback. Beyond a hundred, the digits are noise. */
export const speed = (times: number) => (times > 100 ? ">100×" : `${times.toFixed(times < 9.95 ? 1 : 0)}×`);

export const delay = (ms: number) => (ms < 995 ? `${count(Math.max(ms, 1))}\u00a0ms` : wait(ms));

type Watched = { experience: Experience };
type Fetched = { origin: Origin };

export const STALLS: Figure<Watched> = {
  title: "Stalled",
  of: ({ experience: e }) => (e.playedSeconds + e.stalledSeconds ? e.stallRatio : undefined),
  text: (share) => percent(share, share < 0.1 ? 1 : 0),
};

export const STARTUP: Figure<Watched> = {
  title: "Start-up",
  of: ({ experience: e }) => (e.starts ? e.startupMedianMs : undefined),
  text: wait,
};

export const QUALITY: Figure<Watched> = {
  title: "Quality",
  of: ({ experience: e }) => e.meanHeight || undefined,
  text: height,
  lowIsBad: true,
  minor: true,
};

export const ORIGIN_ERRORS: Figure<Fetched> = {
  title: "Origin errors",
  of: ({ origin }) => (origin.requests ? origin.errors / origin.requests : undefined),
  text: (share) => percent(share),
};

export const ORIGIN_DELAY: Figure<Fetched> = {
  title: "Origin delay",
  of: ({ origin }) => origin.delayMs || undefined,
  text: delay,
  minor: true,
};

export const ORIGIN_SPEED: Figure<Fetched> = {
  title: "Origin speed",
  of: ({ origin }) => origin.speed || undefined,
  text: speed,
  lowIsBad: true,
};
