// The members of media elements that would show a move, or that must end one. They are replaced on the prototypes,
// and act as before for any element that has not moved.

import { patch, readUnpatched, unpatched, writeUnpatched } from "./element";
import type { NativeReason } from "./reasons";
import { pageSources, type Switcher } from "./switcher";
import type { Takeover } from "./takeover";
import { VIEWED } from "./view";

export interface Takeovers {
  of(media: HTMLMediaElement): Takeover | undefined;
  end(media: HTMLMediaElement): void;
  /** A new source may autoplay again. */
  forgetPause(media: HTMLMediaElement): void;
}

type Read = (switcher: Switcher, takeover: Takeover, media: HTMLMediaElement) => unknown;
/** `usual` makes the call as the page made it. */
type Call = (media: HTMLMediaElement, args: unknown[], usual: () => unknown) => unknown;

const ownerOf = (name: string) =>
  name in HTMLMediaElement.prototype ? HTMLMediaElement.prototype : HTMLVideoElement.prototype;

const isSrc = (name: unknown) => `${name}`.toLowerCase() === "src";

function method(name: string, call: Call): void {
  patch(ownerOf(name), name, {
    value(this: HTMLMediaElement, ...args: unknown[]) {
      return call(this, args, () => readUnpatched(this, name).apply(this, args));
    },
  });
}

export function patchElements(takeovers: Takeovers): void {
  const switcherOf = (media: HTMLMediaElement) => takeovers.of(media)?.switcher;

  const accessor = (name: string, read?: Read, write?: (media: HTMLMediaElement, value: never) => void) =>
    patch(ownerOf(name), name, {
      get(this: HTMLMediaElement) {
        const takeover = takeovers.of(this);
        const shown = takeover?.switcher && read?.(takeover.switcher, takeover, this);
        return shown === undefined ? readUnpatched(this, name) : shown;
      },
      set:
        write &&
        function (this: HTMLMediaElement, value: unknown) {
          write(this, value as never);
        },
    });

  /** Ends a takeover, ahead of a call with which the page loads the element anew. */
  const end = (media: HTMLMediaElement) => {
    takeovers.end(media);
    takeovers.forgetPause(media);
  };

  /** The same for a call that leaves `src` as it is. If that is ours, the page's comes back, and the element loads. */
  const endAndRestart = (media: HTMLMediaElement) => {
    const switcher = switcherOf(media);
    const showedBlob = switcher?.showsBlob;
    end(media);
    if (showedBlob) switcher.restart();
    return showedBlob;
  };

  for (const name of VIEWED) accessor(name, ({ view }) => view[name]);
  accessor("error", ({ blobUrl }) => (blobUrl ? null : undefined));
  accessor("currentSrc", (_, { url }, media) => {
    const isSelected = readUnpatched(media, "currentSrc").startsWith("http");
    return isSelected ? undefined : url;
  });
  accessor(
    "currentTime",
    ({ view }) => view.currentTime,
    (media, time: number) => {
      const takeover = takeovers.of(media);
      (takeover?.switcher?.view ?? unpatched(media)).currentTime = time;
      // hls.js may have let go of an idle element.
      if (takeover?.switcher?.blobUrl) void takeover.attempt();
    },
  );
  accessor(
    "src",
    ({ pageSrc }, { url }) => (pageSrc === null ? "" : url),
    (media, url) => {
      end(media);
      writeUnpatched(media, "src", url);
    },
  );
  accessor("srcObject", undefined, (media, source) => {
    endAndRestart(media);
    writeUnpatched(media, "srcObject", source);
  });

  method("load", (media, _, usual) => void (endAndRestart(media) || usual()));
  method("pause", (media, _, usual) => {
    const switcher = switcherOf(media);
    if (switcher) switcher.replay = undefined;
    return usual();
  });
  method("getAttribute", (media, [name], usual) => {
    const switcher = switcherOf(media);
    return isSrc(name) && switcher?.showsBlob ? switcher.pageSrc : usual();
  });
  method("hasAttribute", (media, [name], usual) => (isSrc(name) ? media.getAttribute("src") !== null : usual()));
  method("setAttribute", (media, [name], usual) => {
    if (isSrc(name)) end(media);
    return usual();
  });
  method("removeAttribute", (media, [name], usual) => {
    if (isSrc(name)) switcherOf(media)?.removeSrc();
    return usual();
  });

  const leaveTo = (reason: NativeReason) => (media: HTMLMediaElement, args: unknown[], usual: () => unknown) => {
    // Players call setMediaKeys(null) to tidy up.
    if (args[0] !== null) takeovers.of(media)?.stayNative(reason);
    return usual();
  };
  for (const [name, reason] of NATIVE_ONLY) if (name in HTMLVideoElement.prototype) method(name, leaveTo(reason));
  patchRemotePlayback(takeovers);
  patchCopying();
}

const NATIVE_ONLY: [string, NativeReason][] = [
  ["setMediaKeys", "encrypted"],
  ["webkitSetMediaKeys", "encrypted"],
  ["webkitShowPlaybackTargetPicker", "remote-playback"],
];

const remoteOwners = new WeakMap<RemotePlayback, HTMLMediaElement>();

/** Another device needs the page's URL. The browser's own controls connect without a call of prompt(). */
export function watchRemote(media: HTMLMediaElement, takeovers: Takeovers): void {
  const { remote } = media;
  if (!remote || remoteOwners.has(remote)) return;
  remoteOwners.set(remote, media);
  remote.addEventListener("connecting", () => takeovers.of(media)?.stayNative("remote-playback"));
}

function patchRemotePlayback(takeovers: Takeovers): void {
  const prototype = window.RemotePlayback?.prototype;
  if (!prototype) return;
  const { prompt } = prototype;
  prototype.prompt = function () {
    const media = remoteOwners.get(this);
    if (media) takeovers.of(media)?.stayNative("remote-playback");
    return prompt.call(this);
  };
}

/** Gives the page's `src` to an element that was copied from a moved one, and says whether it was. */
export function repairCopy(media: HTMLMediaElement): boolean {
  const src = pageSources.get(media.getAttribute("src") ?? "");
  if (src === undefined) return false;
  if (src === null) media.removeAttribute("src");
  else media.setAttribute("src", src);
  media.load();
  return true;
}

/** A copy outside the document has no events that could be heard. */
function patchCopying(): void {
  const { cloneNode } = Node.prototype;
  Node.prototype.cloneNode = function (...args) {
    const copy = cloneNode.apply(this, args);
    const mayHoldMoved = pageSources.size > 0 && this.ownerDocument === document;
    if (!mayHoldMoved || !(copy instanceof HTMLElement)) return copy;
    for (const element of [copy, ...copy.querySelectorAll("video,audio")]) {
      if (element instanceof HTMLMediaElement) repairCopy(element);
    }
    return copy;
  };
}
