// Reads the arguments of fetch without disturbing them. Making a Request out of one that has a body would use it up.

/** A request as fetch takes it. An XMLHttpRequest is put in the same form. */
export type FetchArguments = [input: RequestInfo | URL, init?: RequestInit];

export function urlOf([input]: FetchArguments): string {
  return new URL((input as Request).url ?? input, document.baseURI).href;
}

export function requestOf([input, init]: FetchArguments, overrides?: RequestInit): Request {
  return new Request(input, overrides ? { ...init, ...overrides } : init);
}

export function isGet([input, init]: FetchArguments): boolean {
  return (init?.method ?? (input as Request).method ?? "GET").toUpperCase() === "GET";
}

/** Whether the reply depends on nothing but the segment's bytes and a range. */
export function isPlainGet(args: FetchArguments): boolean {
  if (!isGet(args)) return false;
  const { url, mode, cache, integrity, headers, signal } = requestOf(args);
  let conditional = false;
  headers.forEach((_, name) => {
    conditional ||= name.startsWith("if-");
  });
  const readable = mode === "cors" || new URL(url).origin === location.origin;
  return readable && !conditional && !integrity && cache !== "only-if-cached" && !signal.aborted;
}

/** A request of this viewer's own, with the headers and credentials of its player's. CMCD would be out of date. */
export function likeRequest(model: Request, url: string, overrides?: RequestInit): Request {
  const { credentials, referrer, referrerPolicy } = model;
  const headers = new Headers();
  model.headers.forEach((value, name) => {
    if (!name.startsWith("cmcd-")) headers.set(name, value);
  });
  return new Request(url, { headers, credentials, referrer, referrerPolicy, ...overrides });
}
