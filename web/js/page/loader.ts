// The script that every page gets. It must stay tiny: it defines window.peeredge, watches fetch and XMLHttpRequest
// for a manifest, and only then loads the engine. A media element with an HLS URL has it load native.js. The wrappers
// are installed here and never replaced, because players keep references to them.
import type { Host, State, Stats } from "../core/host";
import type { MediaElements } from "../core/media";
import type { FetchArguments } from "../core/request";
import type { EdgeReply, Engine, XhrEmulator } from "../player/hooks";
import { type ChoiceMessage, DISABLED_KEY } from "./choice";
import type { EngineScript, Loader } from "./handshake";
import { watchMedia } from "./media";

declare const LOADER_VERSION: string;
declare const ENGINE_VERSION: string;

/** What the loader uses of Trusted Types. An element takes a policy's result in place of a string. */
interface ScriptPolicy {
  createScriptURL(url: string): unknown;
}
declare const trustedTypes: { createPolicy(name: string, rules: ScriptPolicy): ScriptPolicy };

type Listener = (event: unknown) => void;

/** What the page has told an XMLHttpRequest since it last opened it. */
interface XhrCall {
  method: string;
  url: string;
  headers: [string, string][];
  /** Asynchronous, and without a user name. */
  plain: boolean;
  /** Looks at the reply's headers, once the browser has been left to send it. */
  watch?: () => void;
}

const ownScript = document.currentScript as HTMLScriptElement | null;

// An element with the id "peeredge" is also a window.peeredge, and one can be named "currentScript".
if (ownScript?.src && ownScript.tagName === "SCRIPT" && !window.peeredge?.stats)
  install(ownScript.src, ownScript.nonce);

function install(src: string, nonce: string): void {
  const MAX_EARLY_REPLIES = 32;
  const DISABLED = "disabled";
  const nativeFetch = fetch;
  const stats: Stats = { edgeBytes: 0, peerBytes: 0, turnBytes: 0, uploadedBytes: 0, peers: 0, state: "idle" };
  const listeners: Record<string, Set<Listener>> = {};
  const earlyReplies: EdgeReply[] = [];
  const calls = new WeakMap<XMLHttpRequest, XhrCall>();
  const emulated = new WeakMap<XMLHttpRequest, XhrEmulator>();
  const elements: MediaElements = { waiting: new Set(), pausedAt: new WeakMap() };
  const plainPolicy: ScriptPolicy = { createScriptURL: (url) => new URL(url, src) };
  let engine: Engine | undefined;
  let engineScript: EngineScript | undefined;
  let nativeScript: EngineScript | undefined;
  let policy: ScriptPolicy | undefined;
  let sawManifest = false;
  let consented = false;

  // Storage throws in a sandboxed frame, and nothing that fails here may reach the page.
  const attempt = <T>(action: () => T): T | undefined => {
    try {
      return action();
    } catch {
      return undefined;
    }
  };

  const isIn = (state: State) => stats.state === state;

  const emit: Host["emit"] = (type, event) => {
    // In a microtask of its own, a listener that throws is reported and harms nobody.
    for (const listener of listeners[type] ?? []) queueMicrotask(() => listener(event));
  };

  const setState = (state: State, reason?: string) => {
    if (isIn(state) || isIn("off")) return;
    stats.state = state;
    if (reason) console.info(`peeredge is off: ${reason}`);
    emit("state", { state, reason });
  };

  const attach = (loaded: Engine) => {
    engine = loaded;
    if (isIn("idle")) engine.start();
    earlyReplies.splice(0).forEach(engine.watch);
  };

  const create = <Name extends "script" | "link">(name: Name, properties: object) =>
    Object.assign(document.createElement(name), { nonce }, properties);

  const addScript: Loader["addScript"] = (url, onerror) => {
    const script = create("script", { peeredge: loader, onerror });
    try {
      // A page may list the policies that it allows. If it leaves this one out, setting src throws.
      policy = policy || attempt(() => trustedTypes.createPolicy("peeredge", plainPolicy)) || plainPolicy;
      script.src = policy.createScriptURL(url) as string;
      document.documentElement.append(script);
    } catch {
      onerror?.();
    }
    return script;
  };

  const loader: Loader = {
    version: LOADER_VERSION,
    src,
    fetch: nativeFetch,
    stats,
    emulated,
    elements,
    consented: () => consented,
    emit,
    setState,
    attach,
    addScript,
  };

  const loadEngine = () => {
    sawManifest = true;
    if (!engineScript && isIn("idle")) {
      engineScript = addScript(`engine.js?v=${ENGINE_VERSION}`, () => setState("off", "engine.js did not load"));
    }
  };

  // The edge puts these here as it serves the file: see web/site.go.
  const [nativeVersion, player, inEveryBrowser] = "@settings@".split(" ");

  /** All that a likely move needs loads at once. The edge names no `player` if some viewers stay out. */
  const loadNative = (likely?: boolean) => {
    if (nativeScript || isIn(DISABLED) || isIn("off") || !elements.waiting.size) return;
    nativeScript = addScript(`native.js?v=${nativeVersion}`);
    if (likely && player) {
      loadEngine();
      if (!(window as { Hls?: unknown }).Hls) {
        nativeScript.append(create("link", { rel: "preload", as: "script", href: new URL(player, src) }));
      }
    }
  };

  const watchRequest = (url: unknown) => /^[^?#]*\.(m3u8|mpd)($|[?#;])/i.test(url as string) && loadEngine();

  const watchReply = (edgeReply: EdgeReply) => {
    if (/mpegurl|dash\+xml/i.test(edgeReply.headers.get("content-type") as string)) loadEngine();
    if (sawManifest || edgeReply.headers.get("peeredge-ticket")) {
      if (engine) engine.watch(edgeReply);
      else if (earlyReplies.length < MAX_EARLY_REPLIES) earlyReplies.push({ ...edgeReply, source: undefined });
    }
  };

  window.fetch = function (this: unknown, ...request: FetchArguments) {
    const sentAtMs = performance.now();
    return (
      attempt(() => {
        watchRequest((request[0] as Request).url ?? request[0]);
        return engine?.fetch(request);
      }) ??
      nativeFetch.apply(this, request).then((source) => {
        attempt(() =>
          watchReply({ request, url: source.url, status: source.status, headers: source.headers, sentAtMs, source }),
        );
        return source;
      })
    );
  };

  const prototype = XMLHttpRequest.prototype;
  const { open, setRequestHeader, send, abort } = prototype;

  prototype.open = function (this: XMLHttpRequest, ...args: unknown[]) {
    const [method, url, async, user] = args;
    const openNatively = () => open.apply(this, args as Parameters<typeof open>);
    const emulator = emulated.get(this);
    // Opening fires readystatechange, whose listener may already send.
    calls.set(this, { method: `${method}`, url: `${url}`, headers: [], plain: args.length < 3 || (!!async && !user) });
    if (emulator) emulator.reopen(openNatively);
    else openNatively();
    watchRequest(url);
  };

  prototype.setRequestHeader = function (...args) {
    setRequestHeader.apply(this, args);
    calls.get(this)?.headers.push([args[0], args[1]]);
  };

  // One listener serves all requests, so an object that is sent again gets no second one.
  function onReadyState(this: XMLHttpRequest) {
    if (this.readyState === 2) attempt(() => calls.get(this)?.watch?.());
  }

  prototype.send = function (...args) {
    const call = calls.get(this);
    if (call && !call.watch && this.readyState === 1) {
      const request: FetchArguments = [
        call.url,
        { method: call.method, headers: call.headers, credentials: this.withCredentials ? "include" : undefined },
      ];
      const sentAtMs = performance.now();
      if (call.plain && attempt(() => engine?.send(this, request))) return;
      call.watch = () => {
        // Asking another origin's reply for a header that it does not expose logs an error.
        const all = this.getAllResponseHeaders();
        const get = (name: string) => RegExp(`^${name}: (.*)`, "im").exec(all)?.[1] ?? null;
        watchReply({ request, url: this.responseURL, status: this.status, headers: { get }, sentAtMs, source: this });
      };
      this.addEventListener("readystatechange", onReadyState);
    }
    send.apply(this, args);
  };

  prototype.abort = function () {
    const emulator = emulated.get(this);
    if (emulator) emulator.abort();
    else abort.call(this);
  };

  const channel = attempt(() => new BroadcastChannel(DISABLED_KEY));
  const tell = (no: ChoiceMessage) => channel?.postMessage(no);

  /** Applies a no, or takes it back, whichever page it came from. */
  const follow = (no: unknown) => {
    if (no) {
      attempt(() => indexedDB.deleteDatabase("peeredge.v1"));
      consented = false;
      setState(DISABLED);
      engine?.stop();
    } else if (isIn(DISABLED) || isIn("awaiting-consent")) {
      setState("idle");
      if (engine) engine.start();
      else if (sawManifest) loadEngine();
      loadNative();
    }
  };

  // A missing key is no yes: the storage may have been cleared.
  const recall = () => attempt(() => localStorage[DISABLED_KEY] && follow(true));

  window.peeredge = {
    stats: () => ({ ...stats }),
    on(type, listener) {
      listeners[type] = new Set(listeners[type]).add(listener as Listener);
    },
    off(type, listener) {
      listeners[type]?.delete(listener as Listener);
    },
    enable() {
      attempt(() => delete localStorage[DISABLED_KEY]);
      // A message ends the pages that are in the back/forward cache, and sites call this on each page.
      if (isIn(DISABLED)) tell(false);
      consented = true;
      follow(false);
    },
    disable() {
      attempt(() => {
        localStorage[DISABLED_KEY] = "1";
      });
      tell(true);
      follow(true);
    },
  };

  if (channel) channel.onmessage = ({ data }) => (data == null ? isIn(DISABLED) && tell(true) : follow(data));
  addEventListener("storage", (event) => event.key === DISABLED_KEY && follow(event.newValue));
  addEventListener("pageshow", recall);

  if ((navigator as { globalPrivacyControl?: boolean }).globalPrivacyControl) setState("off", "Global Privacy Control");
  recall();

  // Only desktop Chromium is tested. native.js has the exact rule.
  if (inEveryBrowser || /^(?!.*Android).*Chrome/.test(navigator.userAgent)) {
    if (nativeVersion && isSecureContext) watchMedia(elements, new URL("/", src), loadNative);
  }
}
