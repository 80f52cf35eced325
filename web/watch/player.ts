// Plays one URL on a video element: through hls.js where that is possible, and otherwise by the browser alone.
import type Hls from "hls.js";
import type { ErrorData } from "hls.js";
import { loadHls } from "./library";
import { probe } from "./probe";
import { PROBLEMS, type Problem, problemOfStatus } from "./problems";

/** Viewers share more when none runs far ahead, and less is wasted when one leaves. */
const BUFFER_SECONDS = 30;
const HLS_TYPE = "application/vnd.apple.mpegurl";

/** Why the browser plays by itself, where no script sees its requests. */
export type NativeReason = "file" | "noPlayer" | "playerBlocked" | "noMediaSource" | "blobBlocked";

export interface PlayerEvents {
  started(native?: NativeReason): void;
  segment(bytes: number): void;
  failed(problem: Problem): void;
}

function problemOf({ type, details, response }: ErrorData): Problem {
  if (/ParsingError|levelEmpty/.test(details) && type === "networkError") return PROBLEMS.badPlaylist;
  if (type !== "networkError") return PROBLEMS.unplayable;
  return problemOfStatus(response?.code ?? 0, details.startsWith("manifest") ? "stream" : "part of the stream");
}

export class Player {
  private hls?: Hls;
  /** Where a second try goes on. Undefined at first, and for a live stream. */
  private resumeSeconds?: number;

  constructor(
    private readonly video: HTMLVideoElement,
    private readonly url: string,
    private readonly hlsUrl: string,
    private readonly events: PlayerEvents,
  ) {
    addEventListener("securitypolicyviolation", ({ effectiveDirective, disposition }) => {
      if (this.hls && effectiveDirective === "media-src" && disposition === "enforce") this.playWithoutBlob();
    });
  }

  async start(): Promise<void> {
    const looksLikeHls = /\.m3u8$/i.test(new URL(this.url).pathname);
    const loading = looksLikeHls ? loadHls(this.hlsUrl) : undefined;
    const kind = await probe(this.url);
    if (typeof kind !== "string") return this.events.failed(kind);
    if (kind === "file") return this.playNatively("file");

    const library = await (loading ?? loadHls(this.hlsUrl));
    if (library?.isSupported()) return this.playWith(library);
    const withoutLibrary = this.hlsUrl ? "playerBlocked" : "noPlayer";
    if (this.video.canPlayType(HLS_TYPE)) {
      return this.playNatively(library ? "noMediaSource" : withoutLibrary);
    }
    this.events.failed(library ? PROBLEMS.noHls : PROBLEMS[withoutLibrary]);
  }

  /** A policy of the site's has replaced the page's own, and forbids the URL through which hls.js feeds the video. */
  private playWithoutBlob(): void {
    this.hls?.destroy();
    this.hls = undefined;
    if (this.video.canPlayType(HLS_TYPE)) this.playNatively("blobBlocked");
    else this.events.failed(PROBLEMS.blobBlocked);
  }

  private playNatively(reason: NativeReason): void {
    const { video } = this;
    video.onerror = async () => {
      // The element gives the same error for a refusal and for a bad file.
      const kind = await probe(this.url);
      this.fail(typeof kind === "string" ? PROBLEMS.unplayable : kind, video.duration === Infinity);
    };
    video.src = this.url;
    if (this.resumeSeconds) video.currentTime = this.resumeSeconds;
    this.events.started(reason);
  }

  private playWith(library: typeof Hls): void {
    const hls = new library({ maxMaxBufferLength: BUFFER_SECONDS, startPosition: this.resumeSeconds ?? -1 });
    let isLive = false;
    let mayRecover = true;
    hls.on(library.Events.LEVEL_LOADED, (_, { details }) => {
      isLive = details.live;
    });
    // The payload has gone to a worker by now, which empties it.
    hls.on(library.Events.FRAG_LOADED, (_, { frag, part }) => this.events.segment((part ?? frag).stats.loaded));
    hls.on(library.Events.ERROR, (_, error) => {
      if (!error.fatal) return;
      const isDecoderFault = error.type === "mediaError" && this.video.played.length > 0;
      if (!isDecoderFault || !mayRecover) return this.fail(problemOf(error), isLive);
      mayRecover = false;
      hls.recoverMediaError();
    });
    this.hls = hls;
    this.video.onerror = null;
    hls.loadSource(this.url);
    hls.attachMedia(this.video);
    this.events.started();
  }

  private fail(problem: Problem, isLive: boolean): void {
    this.resumeSeconds = isLive ? undefined : this.video.currentTime || this.resumeSeconds;
    this.hls?.destroy();
    this.hls = undefined;
    this.events.failed(problem);
  }
}
