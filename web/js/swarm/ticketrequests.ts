// The two requests for a ticket without its segment. Both carry the player's headers and credentials.
import { likeRequest } from "../core/request";

export const TICKET_HEADER = "peeredge-ticket";

/** Asks at the segment's own URL. A cache in front of the edge may answer, with a ticket that it has stored. */
export async function headTicket(fetch: typeof window.fetch, request: Request): Promise<string | undefined> {
  const head = likeRequest(request, request.url, { method: "HEAD", cache: "no-store" });
  const reply = await fetch(head).catch(() => undefined);
  return (reply?.ok && !reply.redirected && reply.headers.get(TICKET_HEADER)) || undefined;
}

/** Asks at a URL that no cache has seen: see docs/protocol.md. `stored` is the ticket that came with the segment. */
export function exchangeTicket(fetch: typeof window.fetch, request: Request, stored: string) {
  const url = new URL(request.url);
  const nonce = crypto.getRandomValues(new Uint32Array(4)).join("");
  const range = /^bytes=(\d+-\d*)$/.exec(`${request.headers.get("range")}`)?.[1] ?? "";
  url.pathname += `.peeredge-${nonce}~${range}~${stored}${/\.\w+$/.exec(url.pathname) ?? ""}`;
  return headTicket(fetch, likeRequest(request, url.href));
}
