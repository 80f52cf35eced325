// The loader's watch for media elements that are given an HLS URL. It changes none of them: if native.js never comes,
// they play by themselves.
import { CLAIMED, type MediaElements } from "../core/media";

/** `found` is told whether the element will probably move to hls.js. */
export function watchMedia(elements: MediaElements, origin: URL, found: (likely: boolean) => void): void {
  // For a viewer who has said no, native.js never comes to take them. A further element is found when it plays.
  const MAX_WAITING = 32;
  const Media = HTMLMediaElement;

  const see = (media: unknown, event?: Event) => {
    if (!(media instanceof Media)) return;
    const url = media.currentSrc;
    if (elements.see) elements.see(media, event);
    // The markup has the type of a <source>, though perhaps of one that is not in use.
    else if (/^http.*(m3u8|mpegurl)/is.test(url + media.innerHTML) && elements.waiting.size < MAX_WAITING) {
      elements.waiting.add(media);
      found(url.startsWith(origin as unknown as string) && /m3u8/.test(url) && !media.closest(CLAIMED));
    }
  };

  const onEvent = (event: Event) => see(event.target, event);

  // Media events neither bubble nor leave a shadow tree. A later <source> starts without a loadstart, and an element
  // that loaded outside the document is first heard of when it plays.
  const listen = <Target extends EventTarget>(target: Target, types = "loadstart loadedmetadata play") => {
    for (const type of types.split(" ")) target.addEventListener(type, onEvent, true);
    return target;
  };

  /** Passes the result of each call through `then`. A proxy keeps the function's name, length and text. */
  // biome-ignore lint/suspicious/noExplicitAny: it wraps methods of four types
  const after = (owner: any, name: string, then: (result: any, self: any) => unknown) => {
    owner[name] = new Proxy(owner[name], { apply: (...call) => then(Reflect.apply(...call), call[1]) });
  };

  // Finds the shadow roots of the markup, and the elements ahead of this script's tag.
  const search = (root: ParentNode = document) => {
    for (const element of root.querySelectorAll("*")) {
      see(element);
      if (element.shadowRoot) search(listen(element.shadowRoot));
    }
  };

  // These would give a move away, and only a listener that is ahead of the page's can stop them. The other events
  // that a move repeats may come again in any playback.
  listen(window, "abort emptied error loadeddata playing pause seeking seeked ratechange");
  listen(window).addEventListener("DOMContentLoaded", () => search());
  search();
  after(Element.prototype, "attachShadow", (root) => listen(root));
  after(Media.prototype, "pause", (_, media) => void elements.pausedAt.set(media, media.src));
  after(Media.prototype, "load", (_, media) => void elements.pausedAt.delete(media));
  after(Media.prototype, "play", (playing: Promise<void>, media) => {
    listen(media);
    return playing.catch((error) => elements.replay?.(media, error) ?? playing);
  });
}
