// The hooks that the loader's wrappers of fetch and XMLHttpRequest call.
import type { Host } from "../core/host";
import type { FetchArguments } from "../core/request";

/** A reply that the browser got by itself: one with a ticket, or any that follows a manifest. */
export interface EdgeReply {
  request: FetchArguments;
  /** The URL after redirects. */
  url: string;
  status: number;
  headers: Pick<Headers, "get">;
  sentAtMs: number;
  /** Present while the page has not yet had a chance to read the body. */
  source?: Response | XMLHttpRequest;
}

/** Emulates an XMLHttpRequest while the engine answers its request. */
export interface XhrEmulator {
  abort(): void;
  /** Hands the object back to the browser, and opens it with the given function. */
  reopen(open: () => void): void;
}

export interface Engine {
  /** Returns nothing for a request that the browser should make by itself. */
  fetch(request: FetchArguments): Promise<Response> | undefined;
  send(xhr: XMLHttpRequest, request: FetchArguments): boolean;
  watch(reply: EdgeReply): void;
  start(): void;
  stop(): void;
}

export interface PlayerHost extends Host {
  emulated: WeakMap<XMLHttpRequest, XhrEmulator>;
}
