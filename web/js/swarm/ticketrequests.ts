// The requests for a ticket without its segment. Those that go where the segment does carry the player's headers
// and credentials.
import { likeRequest } from "../core/request";

export const TICKET_HEADER = "peeredge-ticket";

/** When a ticket ends, in Unix time by the edge's clock. It is 0 for text that is no ticket. */
export function expiryMs(ticket = ""): number {
  const head = /^[\w-]{12}/.exec(ticket)?.[0] ?? "";
  const bytes = atob(head.replace(/-/g, "+").replace(/_/g, "/")).slice(0, 8);
  return [...bytes].reduce((sum, byte) => sum * 256 + byte.charCodeAt(0), 0);
}

async function ticketIn(answer: Promise<Response>): Promise<string | undefined> {
  const reply = await answer.catch(() => undefined);
  return (reply?.ok && !reply.redirected && reply.headers.get(TICKET_HEADER)) || undefined;
}

/** Asks at the segment's own URL. A cache in front of the edge may answer, with a ticket that it has stored. */
export function headTicket(fetch: typeof window.fetch, request: Request) {
  return ticketIn(fetch(likeRequest(request, request.url, { method: "HEAD", cache: "no-store" })));
}

/** Asks at a URL that no cache has seen: see docs/protocol.md. `stored` is the ticket that came with the segment. */
export function exchangeTicket(fetch: typeof window.fetch, request: Request, stored: string) {
  return headTicket(fetch, exchangeRequest(request, stored));
}

export function exchangeRequest(request: Request, stored: string): Request {
  const url = new URL(request.url);
  const nonce = crypto.getRandomValues(new Uint32Array(4)).join("");
  const range = /^bytes=(\d+-\d*)$/.exec(`${request.headers.get("range")}`)?.[1] ?? "";
  url.pathname += `.peeredge-${nonce}~${range}~${stored}${/\.\w+$/.exec(url.pathname) ?? ""}`;
  return likeRequest(request, url.href);
}

/** Asks the edge about a segment on a CDN. `size` is that of the CDN's reply, if the viewer has had one. */
export function remoteTicket(
  fetch: typeof window.fetch,
  route: string,
  { url, headers }: Request,
  manifests: string[],
  size?: number,
) {
  const body = JSON.stringify({ url, range: headers.get("range") ?? undefined, size, manifests });
  return ticketIn(fetch(route, { method: "POST", body }));
}
