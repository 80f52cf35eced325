// Which of an element's events the page may see. A move reloads the element, which then says again what the page
// already knows. So this keeps what the page was told, and lets through only what is news.

export type Observed = Pick<
  HTMLVideoElement,
  "readyState" | "paused" | "seeking" | "playbackRate" | "duration" | "videoWidth" | "videoHeight"
>;

/** What is going on that the page did not ask for. */
export interface Hidden {
  /** The element is not yet back where the move found it. */
  resuming: boolean;
  seeking: boolean;
}

/** Each announces the `readyState` that is one above its index. */
const READINESS = ["loadedmetadata", "loadeddata", "canplay", "canplaythrough"];

export const EVENTS = [
  ...READINESS,
  ..."loadstart abort emptied error encrypted durationchange resize ratechange timeupdate".split(" "),
  ..."play playing pause waiting seeking seeked ended".split(" "),
];

/** hls.js corrects the duration by a frame or so with each segment. */
const SAME_DURATION = 0.5;

const sizeOf = ({ videoWidth, videoHeight }: Observed) => `${videoWidth}x${videoHeight}`;

export class Told {
  duration: number;
  seeking: boolean;
  private readiness: number;
  private activity: "paused" | "starting" | "waiting" | "playing";
  private playbackRate: number;
  private size: string;

  /** The page must have had all of the element's events so far. */
  constructor(media: Observed) {
    this.duration = media.duration;
    this.seeking = media.seeking;
    this.readiness = media.readyState;
    this.activity = media.paused ? "paused" : media.readyState < 3 ? "waiting" : "playing";
    this.playbackRate = media.playbackRate;
    this.size = media.readyState ? sizeOf(media) : "";
  }

  /** Says whether the page gets this event, and if so takes note of it. */
  tell(type: string, media: Observed, hidden: Hidden): boolean {
    if (!this.isNews(type, media, hidden)) return false;
    this.readiness = Math.max(this.readiness, READINESS.indexOf(type) + 1);
    if (type === "waiting" || type === "seeking") this.readiness = Math.min(this.readiness, 2);
    if (type === "seeking" || type === "seeked") this.seeking = type === "seeking";
    if (type === "play") this.activity = "starting";
    if (type === "pause") this.activity = "paused";
    if (type === "waiting" || type === "playing") this.activity = type;
    if (type === "ratechange") this.playbackRate = media.playbackRate;
    if (type === "durationchange") this.duration = media.duration;
    if (type === "resize") this.size = sizeOf(media);
    return true;
  }

  private isNews(type: string, media: Observed, hidden: Hidden): boolean {
    if (READINESS.includes(type)) return READINESS.indexOf(type) >= this.readiness;
    const isHidden = hidden.resuming || hidden.seeking;
    switch (type) {
      case "loadstart":
      case "abort":
      case "emptied":
        return false;
      case "play":
        return this.activity === "paused";
      case "pause":
        return this.activity !== "paused";
      case "playing":
        return this.activity === "starting" || this.activity === "waiting";
      case "waiting":
        // After play() or a seek, the page expects a wait.
        return this.activity === "starting" || (this.activity === "playing" && (this.seeking || !isHidden));
      case "seeking":
        return !hidden.seeking;
      case "seeked":
        return this.seeking;
      case "timeupdate":
      case "ended":
        return this.seeking || !isHidden;
      case "ratechange":
        return media.playbackRate !== this.playbackRate;
      case "durationchange":
        return media.readyState > 0 && !isSameDuration(media.duration, this.duration);
      case "resize":
        return media.readyState > 0 && sizeOf(media) !== this.size;
      default:
        return true;
    }
  }
}

const isSameDuration = (a: number, b: number) => a === b || Math.abs(a - b) < SAME_DURATION;
