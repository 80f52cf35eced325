// The entry point of engine.js, which the loader adds to a page that has asked for a manifest.
import { onLinkChange } from "../core/device";
import { includeMoved } from "../player/buffer";
import { Reporter } from "../player/experience";
import { Manifests } from "../player/manifests";
import { Viewer } from "../player/viewer";
import { askOpenPages } from "./choice";
import type { EngineScript, Loader } from "./handshake";

declare const LOADER_VERSION: string;

function reasonToStayOff(loader: Loader): string | undefined {
  if (loader.version !== LOADER_VERSION) return "client.js is cached from another release";
  if (!window.crypto?.subtle) return "checking segments needs HTTPS or localhost";
  if (!window.RTCPeerConnection) return "this browser has no WebRTC";
  return undefined;
}

const script = document.currentScript as EngineScript | null;
const loader = script?.peeredge;
const reason = loader && reasonToStayOff(loader);
if (reason) {
  loader.setState("off", reason);
} else if (loader) {
  includeMoved(loader.elements);
  const nativeFetch = loader.fetch.bind(window);
  // The loader asks for the engine as the page asks for its manifest.
  const askedAtMs = performance.getEntriesByName(script.src).pop()?.startTime ?? performance.now();
  const reporter = new Reporter({ ...loader, fetch: nativeFetch }, askedAtMs);
  const manifests = new Manifests({
    fetch: nativeFetch,
    wantsTicket: () => !/disabled|consent|control/.test(loader.stats.state),
    ticketed(edgeReply) {
      viewer.watch(edgeReply);
      reporter.watch(edgeReply);
    },
  });
  const viewer = new Viewer({
    ...loader,
    // A viewer whom peers serve gets its tickets from the engine's own requests.
    fetch: (...request) =>
      nativeFetch(...request).then((response) => {
        reporter.watch(response);
        manifests.watch(request, response, true);
        return response;
      }),
    setState(state, reason) {
      reporter.enter(state);
      loader.setState(state, reason);
    },
  });
  loader.attach({
    fetch: (request) => viewer.fetch(request),
    send: (xhr, request) => viewer.send(xhr, request),
    start: () => viewer.start(),
    stop: () => viewer.stop(),
    watch(edgeReply) {
      manifests.watch(edgeReply.request, edgeReply);
      viewer.watch(edgeReply);
      reporter.watch(edgeReply);
    },
  });
  askOpenPages();
  onLinkChange(() => viewer.linkChanged());
  // Open connections would keep the page out of the back/forward cache, and leave its peers waiting.
  addEventListener("pagehide", () => viewer.stop());
  addEventListener("pageshow", () => loader.stats.state === "idle" && viewer.start());
}
