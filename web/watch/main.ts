// The entry point of the watch page. The edge has checked the stream's path, and put its settings on the body.
import { find, setText } from "./dom";
import { Player } from "./player";
import type { Problem } from "./problems";
import { SharingPanel } from "./sharing";

const { stream = "", player: hlsUrl = "", shares, framersListed } = document.body.dataset;
const video = find<HTMLVideoElement>("video");
const retry = find("#problem button");

function isFramedByAnotherOrigin(): boolean {
  try {
    for (let frame: Window = window; frame !== top; frame = frame.parent) {
      if (frame.parent.origin !== origin) return true;
    }
    return false;
  } catch {
    return true;
  }
}

function showProblem(problem?: Problem): void {
  find("#problem").hidden = !problem;
  // Links stay open after a failure, so the viewer keeps the button that ends them.
  find("#sharing").hidden = !!problem && !window.peeredge?.stats().peers;
  video.hidden = !!problem;
  retry.hidden = !!problem?.final;
  setText(find("#problem h2"), problem?.title ?? "");
  setText(find("#problem p"), problem?.cure ?? "");
}

document.documentElement.classList.toggle("framed", window !== top);
// A guard against hotlinks goes by Referer, and must not take another site's frame for a page of this site.
if (framersListed === undefined && isFramedByAnotherOrigin()) {
  document.head.append(Object.assign(document.createElement("meta"), { name: "referrer", content: "no-referrer" }));
}

const panel = new SharingPanel(shares !== undefined);
// The page's own address may hold a login, which fetch() refuses.
const player = new Player(video, location.origin + stream, hlsUrl, {
  started: (native) => panel.start(native),
  segment: (bytes) => panel.count(bytes),
  failed: showProblem,
});
retry.onclick = () => {
  showProblem();
  video.focus();
  void player.start();
};
void player.start();
