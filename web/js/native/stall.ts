// Notices that hls.js has stopped feeding an element without reporting an error.
import type { Media } from "./element";

const MAX_STALL_SECONDS = 10;
/** An element stops a little short of the end of what it has. */
const AT_END_SECONDS = 1;

type Watched = Pick<Media, "paused" | "ended" | "readyState" | "playbackRate" | "currentTime">;

/** What hls.js knows of a request for a segment. */
interface Download {
  stats: { loaded: number; loading: { end: number } };
}

export class StallWatch {
  /** Where a live playlist ends. No player could go on from there. */
  liveEnd = Infinity;
  /** The latest request for each kind of track. */
  readonly downloads = new Map<string, Download>();
  private progress = "";
  private stalledSeconds = 0;

  constructor(private readonly media: Watched) {}

  /** To be called once a second. Says whether the element has waited too long, with no bytes on their way. */
  tick(): boolean {
    // A finished download does not count, since hls.js may fetch one segment again and again.
    const arriving = [...this.downloads.values()].map(({ stats }) => (stats.loading.end ? 0 : stats.loaded));
    const progress = `${this.media.currentTime} ${arriving.filter(Boolean)}`;
    this.stalledSeconds = progress === this.progress && this.needsMedia() ? this.stalledSeconds + 1 : 0;
    this.progress = progress;
    return this.stalledSeconds >= MAX_STALL_SECONDS;
  }

  private needsMedia(): boolean {
    const { paused, ended, readyState, playbackRate, currentTime } = this.media;
    // A browser may put off a load until its tab is shown.
    const isPutOff = document.hidden && (paused || readyState === 0);
    if (isPutOff || currentTime > this.liveEnd - AT_END_SECONDS) return false;
    // A paused element needs only its current frame.
    return paused ? readyState < 2 : !ended && playbackRate > 0;
  }
}
