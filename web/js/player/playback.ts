// How one media element fares: its wait for a first frame, and its time playing and stalled. No player is involved.

export type Media = Pick<HTMLMediaElement, "autoplay" | "paused" | "ended" | "seeking" | "readyState"> & {
  videoHeight?: number;
};

/** A shorter hitch goes unnoticed. */
const SHORTEST_STALL_MS = 100;
/** Chromium starts muted autoplay only once it has seen that the element is on screen. */
const AUTOPLAY_LAG_MS = 1000;
export const HAVE_FUTURE_DATA = 3;
const HAVE_ENOUGH_DATA = 4;

export interface Totals {
  startupMs?: number;
  playedMs: number;
  stalledMs: number;
  stalls: number;
  /** The time played with a picture, and that time by the picture's height. */
  pictureMs: number;
  heightMs: number;
}

export const noTotals = (): Totals => ({ playedMs: 0, stalledMs: 0, stalls: 0, pictureMs: 0, heightMs: 0 });

/** A wait after a seek or a pause is the viewer's own doing, and counts as idle. */
type Phase = "idle" | "playing" | "hitched" | "stalled";

export class Playback {
  private phase: Phase = "idle";
  private height = 0;
  started = false;
  /** Since when it has had enough to play by itself, and has not. */
  private heldAtMs?: number;

  /** `wantedAtMs` is when the viewer began to wait for the first frame, if it is waiting. */
  constructor(
    private readonly media: Media,
    private sinceMs: number,
    private wantedAtMs?: number,
  ) {}

  /** For an element that has been given another source. */
  restart(nowMs: number): void {
    this.started = false;
    this.wantedAtMs = this.wanted ? nowMs : undefined;
  }

  /** Adds the time since the last call to the totals, and reads the element anew. */
  observe(totals: Totals, nowMs: number): void {
    const { paused, ended, seeking, readyState, videoHeight = 0 } = this.media;
    const elapsedMs = nowMs - this.sinceMs;
    if (this.phase === "hitched" && elapsedMs >= SHORTEST_STALL_MS) {
      this.phase = "stalled";
      totals.stalls++;
    }
    if (this.phase === "stalled") totals.stalledMs += elapsedMs;
    if (this.phase === "playing") {
      totals.playedMs += elapsedMs;
      totals.pictureMs += this.height && elapsedMs;
      totals.heightMs += this.height * elapsedMs;
    }
    if (this.phase !== "hitched") this.sinceMs = nowMs;
    this.height = videoHeight;

    if (paused || ended || seeking || readyState === 0) this.enter("idle", nowMs);
    else if (readyState >= HAVE_FUTURE_DATA) this.enter("playing", nowMs);
    else if (this.phase === "playing") this.enter("hitched", nowMs);

    if (this.started) return;
    if (nowMs - (this.heldAtMs ?? nowMs) > AUTOPLAY_LAG_MS) this.wantedAtMs = undefined;
    this.heldAtMs = this.media.autoplay && !this.wanted ? (this.heldAtMs ?? nowMs) : undefined;
    if (this.heldAtMs === undefined) this.wantedAtMs = this.wanted ? (this.wantedAtMs ?? nowMs) : undefined;
    this.started = this.phase === "playing";
    if (this.started) totals.startupMs = Math.max(1, Math.round(nowMs - (this.wantedAtMs ?? nowMs)));
  }

  /** With autoplay it stays paused until it has enough. If it stays so then, the browser has forbidden it. */
  get wanted(): boolean {
    const { paused, autoplay, readyState } = this.media;
    const awaitsAutoplay = autoplay && readyState < HAVE_ENOUGH_DATA;
    return !paused || awaitsAutoplay;
  }

  private enter(phase: Phase, nowMs: number): void {
    this.phase = phase;
    this.sinceMs = nowMs;
  }
}
