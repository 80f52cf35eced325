// One hls.js on one element, set up to do no more than the browser's own player does.
import type Hls from "hls.js";
import type { ErrorData, HlsConfig, LoadPolicy } from "hls.js";
import { now } from "../core/wait";
import type { Media } from "./element";
import type { Library } from "./library";
import { type Playlist, playlistObstacle } from "./playlist";
import type { NativeReason } from "./reasons";
import { StallWatch } from "./stall";
import type { Switcher } from "./switcher";

/** Until the element plays, it buffers as much as Chromium's own player. Peers need more slack than that. */
const IDLE_BUFFER_SECONDS = 10;
const PLAYING_BUFFER_SECONDS = 30;
/** hls.js would keep all that was played, until the browser runs out of room. */
const BACK_BUFFER_SECONDS = 60;
/** A live playlist that is older would start the viewer further behind. */
const FRESH_PLAYLIST_MS = 1000;

/** hls.js skips such a segment, which the browser's own player may be able to play. */
const SKIPPED_SEGMENT = /^frag(Parsing|Decrypt)Error$/;
/** hls.js goes on past segments that add nothing to the buffer. */
const MAX_EMPTY_APPENDS = 3;
/** These say nothing of whether the stream can be played. */
const HARMLESS = /^(bufferStalledError|bufferSeekOverHole|bufferNudgeOnStall|fragGap|aborted)$/;

export interface PlaybackListener {
  failed(reason: NativeReason): void;
  /** The stream is live, and hls.js is about to seek to its end. */
  live(): void;
}

export class Playback {
  private readonly hls: Hls;
  /** hls.js listens here, because it needs the events that the page must not get. */
  private readonly events = new EventTarget();
  private readonly stallTimer: number;
  private hasBuffered = false;
  private emptyAppends = 0;
  private isOver = false;

  constructor(
    library: Library,
    private readonly real: Media,
    private readonly switcher: Switcher,
    private readonly listener: PlaybackListener,
    playlist: Playlist,
  ) {
    const { Events } = library;
    const hls = new library({
      ...configOf(library, playlist, (reason) => this.fail(reason)),
      startPosition: switcher.position ?? -1,
    });
    this.hls = hls;
    // Its own cure for a broken MediaSource would lose the element's state.
    hls.recoverMediaError = () => this.fail("playback-failed");
    this.limitBuffer(real.paused ? IDLE_BUFFER_SECONDS : PLAYING_BUFFER_SECONDS);
    hls.on(Events.ERROR, (_, error) => this.isFailure(error) && this.fail("playback-failed"));
    hls.on(
      Events.LEVEL_LOADED,
      (_, { details }) => details.live && queueMicrotask(() => this.isOver || listener.live()),
    );
    hls.on(Events.FRAG_BUFFERED, () => {
      this.hasBuffered = true;
    });
    this.stallTimer = this.watchForStalls(library);
  }

  start(url: string): void {
    this.hls.attachMedia(this.facade());
    this.hls.loadSource(url);
  }

  hear(type: string): void {
    if (type === "play") this.limitBuffer(PLAYING_BUFFER_SECONDS);
    // Errors are ours to act on, and `emptied` is of the load before this one.
    if (type !== "error" && type !== "emptied") this.events.dispatchEvent(new Event(type));
  }

  stop(): void {
    this.isOver = true;
    clearInterval(this.stallTimer);
    this.hls.destroy();
  }

  private watchForStalls({ Events }: Library): number {
    const watch = new StallWatch(this.real);
    this.hls.on(Events.FRAG_LOADING, (_, { frag, part }) => watch.downloads.set(frag.type, part ?? frag));
    this.hls.on(Events.LEVEL_UPDATED, (_, { details }) => {
      watch.liveEnd = details.live ? details.edge : Infinity;
    });
    return setInterval(() => watch.tick() && this.fail("playback-failed"), 1000);
  }

  private limitBuffer(seconds: number): void {
    Object.assign(this.hls.config, { maxBufferLength: seconds, maxMaxBufferLength: seconds });
  }

  /** Until something has played, the browser's own player is a quicker cure than a retry. */
  private isFailure({ fatal, details }: ErrorData): boolean {
    if (details === "bufferAppendNoProgress") return ++this.emptyAppends >= MAX_EMPTY_APPENDS;
    return fatal || SKIPPED_SEGMENT.test(details) || (!this.hasBuffered && !HARMLESS.test(details));
  }

  /** hls.js must not be destroyed from within its own callback. */
  private fail(reason: NativeReason): void {
    queueMicrotask(() => this.isOver || this.listener.failed(reason));
  }

  /** The element as hls.js sees it. It cannot change the page's markup or text tracks, nor reload the element. */
  private facade(): Media {
    const { real, switcher, events } = this;
    const nothing = () => {};
    const replaced: Record<PropertyKey, unknown> = {
      addEventListener: events.addEventListener.bind(events),
      removeEventListener: events.removeEventListener.bind(events),
      load: nothing,
      removeAttribute: nothing,
      querySelector: () => null,
      querySelectorAll: () => [],
      textTracks: Object.assign([], { addEventListener: nothing, removeEventListener: nothing }),
      // This is how it attaches a ManagedMediaSource.
      appendChild: ({ src }: HTMLSourceElement) => switcher.attach(src),
    };
    const setters: Record<PropertyKey, (value: never) => void> = {
      src: (url: string) => switcher.attach(url),
      currentTime: (time: number) => switcher.view.seekUnseen(time),
    };
    return new Proxy(real, {
      get: (_, name) => (name === "src" ? switcher.blobUrl : (replaced[name] ?? Reflect.get(real, name))),
      set: (_, name, value) => {
        if (!this.isOver) setters[name]?.(value as never);
        return true;
      },
    });
  }
}

function configOf(library: Library, playlist: Playlist, refuse: (reason: NativeReason) => void): Partial<HlsConfig> {
  const defaults = library.DefaultConfig;
  // The usual retries would stall for half a minute before the browser's own player gets its turn.
  const retry = { maxNumRetry: 2, retryDelayMs: 250, maxRetryDelayMs: 1000 };
  const policy = (usual?: LoadPolicy) =>
    usual && { default: { ...usual.default, errorRetry: retry, timeoutRetry: retry } };
  return {
    // A page's policy may forbid the worker, and would report each attempt.
    enableWorker: false,
    autoStartLoad: true,
    liveDurationInfinity: true,
    backBufferLength: BACK_BUFFER_SECONDS,
    preferManagedMediaSource: !window.MediaSource,
    // These would add text tracks, or play what the playlist itself does not list.
    timelineController: undefined,
    subtitleTrackController: undefined,
    subtitleStreamController: undefined,
    id3TrackController: undefined,
    interstitialsController: undefined,
    emeController: undefined,
    fragLoadPolicy: policy(defaults.fragLoadPolicy),
    keyLoadPolicy: policy(defaults.keyLoadPolicy),
    pLoader: playlistLoader(library, playlist, refuse),
    xhrSetup(xhr: XMLHttpRequest) {
      xhr.withCredentials = playlist.withCredentials;
    },
  } as unknown as Partial<HlsConfig>;
}

/** Hands hls.js the playlist that was read already, and checks each further one. */
function playlistLoader({ DefaultConfig }: Library, playlist: Playlist, refuse: (reason: NativeReason) => void) {
  const Usual = DefaultConfig.loader;
  return class extends Usual {
    override load(...[context, config, callbacks]: Parameters<InstanceType<typeof Usual>["load"]>): void {
      const isLive = playlist.text.includes("#EXTINF") && !playlist.text.includes("#EXT-X-ENDLIST");
      const isUsable = playlist.text && (!isLive || now() - playlist.readAtMs < FRESH_PLAYLIST_MS);
      if ((context as { type?: string }).type === "manifest" && playlist.readAtMs >= 0 && isUsable) {
        const { loading } = this.stats;
        loading.start = loading.first = loading.end = now();
        const reply = { url: playlist.url, data: playlist.text, code: 200 };
        queueMicrotask(() => callbacks.onSuccess(reply, this.stats, context, null));
        return;
      }
      super.load(context, config, {
        ...callbacks,
        onSuccess(reply, ...rest) {
          const obstacle = playlistObstacle(`${reply.data}`);
          if (obstacle) refuse(obstacle);
          else callbacks.onSuccess(reply, ...rest);
        },
      });
    }
  };
}
