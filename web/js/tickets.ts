// Tickets and the memberships that they buy. The browser reads no manifest, so a ticket is also how it learns what a
// segment's URL looks like: it shares the folder and the extension of a URL whose reply had one.
import { Recent } from "./recent";
import type { Tracker } from "./tracker";
import { now } from "./wait";

const MAX_FOLDERS = 32;
/** A membership is left to lapse once the player has asked for nothing in its folder for this long. */
const IDLE_MS = 5 * 60_000;
/** A folder whose tickets keep being refused costs the edge one HEAD in this time. */
const RETRY_MS = 5000;

export interface Folder {
  /** The swarms that this viewer is in by tickets from here, and whether each covers single segments only. */
  swarms: Map<string, boolean>;
  /** The latest ticket, to join with after a reconnection. */
  ticket: string;
  /** The player's latest request, whose headers and credentials a renewal copies. */
  request: Request;
  usedAtMs: number;
  retriedAtMs: number;
  /** The size of the latest segment, as a guess at the next. */
  segmentBytes: number;
}

export function folderKey(href: string): string {
  const { origin, pathname } = new URL(href);
  return origin + pathname.replace(/[^/]*?(\.[^./]*)?$/, (_, extension = "") => `*${extension.toLowerCase()}`);
}

export class Tickets {
  private readonly folders = new Recent<string, Folder>(MAX_FOLDERS);
  /** For each membership, the latest request known to belong to it. Renditions can share a folder. */
  private readonly renewals = new Map<string, Request>();

  constructor(
    private readonly tracker: Tracker,
    private readonly fetch: typeof window.fetch,
    private readonly onNewMembership: (swarm: string) => void,
  ) {}

  folderOf(href: string): Folder | undefined {
    return this.folders.get(folderKey(href));
  }

  /** Takes the ticket from a reply to the player's request. */
  accept(request: Request, ticket: string): Folder {
    const known = this.folderOf(request.url) ?? { swarms: new Map(), retriedAtMs: -Infinity, segmentBytes: 0 };
    const folder = Object.assign(known, { ticket, request, usedAtMs: now() });
    this.folders.set(folderKey(request.url), folder);
    this.tracker.connect();
    void this.joinOrRetry(folder);
    return folder;
  }

  /** Records that the tracker placed a request in a swarm. */
  place(request: Request, swarm: string): void {
    if (this.renewals.has(swarm)) this.renewals.set(swarm, request);
  }

  /** Asks the edge whether this viewer may have the segment, and joins with the ticket that says so. */
  async authorize(request: Request): Promise<boolean> {
    const headers = new Headers(request.headers);
    headers.delete("range");
    const { url, credentials, referrer, referrerPolicy } = request;
    const head: RequestInit = { method: "HEAD", cache: "no-store", headers, credentials, referrer, referrerPolicy };
    const reply = await this.fetch(url, head).catch(() => undefined);
    const ticket = reply?.ok && !reply.redirected && reply.headers.get("peeredge-ticket");
    const folder = this.folderOf(url);
    if (!ticket || !folder) return false;
    folder.ticket = ticket;
    void this.join(folder, request);
    return true;
  }

  renew(swarm: string): void {
    const request = this.renewals.get(swarm);
    if (request && isActive(this.folderOf(request.url))) void this.authorize(request);
  }

  rejoin(): void {
    for (const folder of this.folders.values()) if (isActive(folder)) void this.joinOrRetry(folder);
  }

  left(swarm: string): void {
    this.renewals.delete(swarm);
    for (const { swarms } of this.folders.values()) swarms.delete(swarm);
  }

  leftAll(): void {
    for (const swarm of this.renewals.keys()) this.left(swarm);
  }

  /** A ticket is refused when it came out of the HTTP cache, or from before the edge restarted. */
  private async joinOrRetry(folder: Folder): Promise<void> {
    const refused = (await this.join(folder, folder.request)) === "refused";
    if (!refused || now() - folder.retriedAtMs < RETRY_MS) return;
    folder.retriedAtMs = now();
    await this.authorize(folder.request);
  }

  private async join(folder: Folder, request: Request): Promise<string | undefined> {
    const reply = await this.tracker.ask({ type: "join", ticket: folder.ticket });
    if (reply?.type === "joined") {
      const isNew = !this.renewals.has(reply.swarm);
      folder.swarms.set(reply.swarm, !!reply.single);
      this.renewals.set(reply.swarm, request);
      if (isNew) this.onNewMembership(reply.swarm);
    }
    return reply?.type;
  }
}

const isActive = (folder?: Folder) => !!folder && now() - folder.usedAtMs < IDLE_MS;
