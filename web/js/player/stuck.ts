// Whether a media element cannot play although its viewer wants it to. It then fires no event, so a timer has to tell.
import type { Stuck } from "../protocol/wire";
import { HAVE_FUTURE_DATA, type Playback } from "./playback";

export type Media = Pick<HTMLMediaElement, "ended" | "error" | "isConnected" | "networkState" | "readyState">;

/** A wait this long is reported, and again each time that as long has passed. */
export const STUCK_MS = 10_000;
/** A source that is taken away after a shorter wait was the viewer's choice, and not a player that gave up. */
const GAVE_UP_MS = 3000;
const NETWORK_IDLE = 1;
const NETWORK_LOADING = 2;

export class StuckWatch {
  private stuck?: Stuck;
  private sinceMs = 0;
  private timer?: number;

  constructor(
    private readonly media: Media,
    private readonly playback: Pick<Playback, "started" | "wanted">,
    private readonly report: (stuck: Stuck) => void,
  ) {}

  /** A pause does not end a wait, since players pause when they give up. Only data does. */
  observe(nowMs: number, emptied?: boolean): void {
    const { ended, error, readyState } = this.media;
    const wasLeft = emptied && this.stuck !== "failed" && nowMs - this.sinceMs < GAVE_UP_MS;
    // Pages take a source away by setting an empty one, which is an error too.
    if (error && (readyState || this.stuck)) this.stuck = "failed";
    else if (wasLeft || ended || readyState >= HAVE_FUTURE_DATA) this.end();
    if (this.playback.wanted && this.hasSource && !ended && readyState < HAVE_FUTURE_DATA) {
      this.stuck ??= this.playback.started ? "stalled" : "starting";
    }
    if (!this.stuck || this.timer) return;
    this.sinceMs = nowMs;
    this.timer = setInterval(() => this.tick(), STUCK_MS);
  }

  private get hasSource(): boolean {
    return [NETWORK_IDLE, NETWORK_LOADING].includes(this.media.networkState);
  }

  private tick(): void {
    const { isConnected, error } = this.media;
    if (isConnected && this.stuck) this.report(this.stuck);
    // A player that is gone is reported once.
    if (!isConnected || !(this.hasSource || error)) this.end();
  }

  private end(): void {
    clearInterval(this.timer);
    this.stuck = this.timer = undefined;
  }
}
