// A player reads an on-demand manifest once. An edge that has restarted since, or another one behind a balancer,
// cannot give tickets until it has seen that manifest. So the script asks for it again, as the player did.
import { BoundedMap } from "../core/boundedmap";
import { type FetchArguments, likeRequest, requestOf } from "../core/request";
import { sleep } from "../core/wait";
import { TRACKER_HEADER } from "../swarm/locate";
import { exchangeRequest, TICKET_HEADER } from "../swarm/ticketrequests";
import { folderKey } from "../swarm/tickets";
import type { EdgeReply } from "./hooks";

const MISSING_HEADER = "peeredge-missing";
const MAX_MANIFESTS = 12;
const MAX_FOLDERS = 8;
/** The pause between rounds triples until a ticket comes, since some files are in no manifest. */
const FIRST_PAUSE_MS = 300;

export interface ManifestsHost {
  fetch: typeof window.fetch;
  /** Whether this viewer has any use for a ticket. */
  wantsTicket(): boolean;
  /** Takes the reply to a HEAD for a segment of the player's. */
  ticketed(reply: EdgeReply): void;
}

export class Manifests {
  /** The player's requests, by URL. A multivariant playlist comes before those that it lists. */
  private readonly manifests = new BoundedMap<string, Request>(MAX_MANIFESTS);
  /** The latest request in each folder that a player has used, and what the edge then lacked. */
  private readonly folders = new BoundedMap<string, { request: Request; missing: string | null }>(MAX_FOLDERS);
  private pauseMs = FIRST_PAUSE_MS;
  private running = false;

  constructor(private readonly host: ManifestsHost) {}

  /** `own` says that the script made the request, which may be for a title that no player here has. */
  watch(args: FetchArguments, { url, headers }: Pick<EdgeReply, "url" | "headers">, own = false): void {
    const missing = headers.get(MISSING_HEADER);
    if (!headers.get(TRACKER_HEADER)) {
      // The edge has no ticket for remote media, which one of its own manifests may list. The next segment asks again.
      if (missing && own && this.host.wantsTicket()) void this.show([url]);
      return;
    }
    const asked = requestOf(args);
    const known = this.folders.get(folderKey(url));
    if (!missing && !headers.get(TICKET_HEADER)) {
      const plain = url.replace(/([?&](_HLS_\w+|CMCD)=[^&]*)+$/, "");
      if (asked.method === "GET") this.manifests.set(plain, likeRequest(asked, plain));
    } else if (known || !own) {
      const request = known && url.includes(".peeredge-") ? known.request : likeRequest(asked, url);
      // A ticket may be from another edge than the one that lacked something.
      this.folders.set(folderKey(url), { request, missing: missing ?? known?.missing ?? null });
      if (missing) void this.run();
    }
  }

  private async run(): Promise<void> {
    if (this.running) return;
    this.running = true;
    while (this.host.wantsTicket() && [...this.folders.values()].some(({ missing }) => missing)) {
      this.pauseMs = (await this.round()) ? FIRST_PAUSE_MS : 3 * this.pauseMs;
      await sleep(this.pauseMs);
    }
    this.running = false;
  }

  /** Shows the edge what it lacks. True if every folder then has a ticket. */
  private async round(): Promise<boolean> {
    const lacking = [...this.folders.values()].filter(({ missing }) => missing);
    await this.show(lacking.filter(({ missing }) => missing === "manifest").map(({ request }) => request.url));
    let cured = true;
    for (const { request, missing } of lacking) {
      const { url } = request;
      if (missing?.startsWith("bytes=")) {
        const index = likeRequest(request, url);
        index.headers.set("range", missing);
        await this.send(index, "GET");
      }
      const reply = await this.ask(request, "HEAD");
      this.folders.set(folderKey(url), { request, missing: reply?.headers.get(MISSING_HEADER) ?? null });
      if (reply?.headers.get(TICKET_HEADER)) {
        const status = request.headers.has("range") ? 206 : 200;
        this.host.ticketed({
          request: [request, { method: "HEAD" }],
          url,
          status,
          headers: reply.headers,
          sentAtMs: 0,
        });
      } else {
        cured = false;
      }
    }
    return cured;
  }

  /** Asks again for the manifests from the hosts of these URLs. */
  private async show(urls: string[]): Promise<void> {
    for (const [url, request] of [...this.manifests]) {
      if (urls.some((other) => other.startsWith(new URL("/", url).href))) await this.ask(request, "GET");
    }
  }

  /** An exchange gets past a cache and brings no body, but a guard may refuse its URL. */
  private async ask(request: Request, method: string): Promise<Response | undefined> {
    return (await this.send(exchangeRequest(request, ""), "HEAD")) ?? this.send(request, method);
  }

  private async send(request: Request, method: string): Promise<Response | undefined> {
    try {
      const reply = await this.host.fetch(likeRequest(request, request.url, { method, cache: "no-store" }));
      await reply.arrayBuffer();
      return reply.ok && !reply.redirected ? reply : undefined;
    } catch {
      return undefined;
    }
  }
}
