// Keeps a Takeover for each element with an HLS source, and passes it the element's events.
import { CLAIMED } from "../core/media";
import { readUnpatched, unpatched } from "./element";
import { EVENTS } from "./events";
import { findLibrary } from "./library";
import { patchElements, repairCopy, type Takeovers, watchRemote } from "./patches";
import { isListed, type NativeHost, pageObstacle, type Settings } from "./site";
import { Takeover } from "./takeover";

function hlsUrlOf(media: HTMLMediaElement): string | undefined {
  const { currentSrc: url, networkState, NETWORK_IDLE, NETWORK_LOADING, srcObject } = unpatched(media);
  const isSelected = networkState === NETWORK_IDLE || networkState === NETWORK_LOADING;
  if (!isSelected || srcObject || !url.startsWith("http")) return undefined;
  const source = [...media.querySelectorAll("source")].find(({ src }) => src === url);
  const isHls = /m3u8/i.test(url) || /mpegurl/i.test(source?.type ?? "");
  return isHls && media.canPlayType("application/vnd.apple.mpegurl") ? url : undefined;
}

export function takeOver(host: NativeHost, settings: Settings): void {
  const site = { host, settings };
  const { elements } = host;
  const byElement = new WeakMap<HTMLMediaElement, Takeover>();
  const handled = new WeakSet<Event>();

  const takeovers: Takeovers = {
    of: (media) => byElement.get(media),
    end(media) {
      byElement.get(media)?.end();
      byElement.delete(media);
    },
    forgetPause: (media) => elements.pausedAt.delete(media),
  };

  // The outermost listener gets an event first, ahead of those that the page has on the element.
  const listen = (target: EventTarget) => {
    for (const type of EVENTS) target.addEventListener(type, onEvent, true);
  };

  function onEvent(event: Event): void {
    if (event.target instanceof HTMLMediaElement) see(event.target, event);
  }

  function see(media: HTMLMediaElement, event?: Event): void {
    if (event) {
      if (handled.has(event) || !event.isTrusted) return;
      handled.add(event);
      pass(media, event);
    }
    if (!event || /^(loadstart|loadedmetadata|play)$/.test(event.type)) begin(media);
  }

  function pass(media: HTMLMediaElement, event: Event): void {
    const takeover = byElement.get(media);
    if (!takeover) return;
    const { switcher } = takeover;
    const { type } = event;
    const isPagesLoad = switcher ? switcher.isPagesLoad(type) : /^(abort|emptied|loadstart)$/.test(type);
    // The browser goes on to the next <source> when one fails.
    const isNextSource =
      type === "loadedmetadata" && !switcher?.blobUrl && readUnpatched(media, "currentSrc") !== takeover.url;
    if (isPagesLoad || isNextSource) {
      takeovers.end(media);
      if (switcher?.showsBlob) switcher.restart();
    } else if (!takeover.shows(type)) {
      event.stopImmediatePropagation();
    }
  }

  function begin(media: HTMLMediaElement): void {
    if (byElement.has(media) || repairCopy(media)) return;
    const url = hlsUrlOf(media);
    if (!url) return;
    const takeover = new Takeover(site, media, url);
    byElement.set(media, takeover);
    listen(media);
    if (media.isConnected) listen(media.getRootNode());
    watchRemote(media, takeovers);
    // An element that preloads nothing must not wait for hls.js once it is played.
    const isLikely = media.preload === "none" && isListed(site, url) && !media.closest(CLAIMED);
    if (isLikely && !pageObstacle(site)) void findLibrary(site);
    void takeover.attempt();
  }

  elements.moved = new Set();
  elements.see = see;
  elements.replay = (media, error) =>
    (error as Error)?.name === "AbortError" && !media.paused ? byElement.get(media)?.switcher?.replay : undefined;
  patchElements(takeovers);
  listen(window);
  for (const media of elements.waiting) see(media);
  elements.waiting.clear();
}
