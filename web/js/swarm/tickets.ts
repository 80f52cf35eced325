// Tickets and the memberships that they buy. The browser reads no manifest, so a ticket is also how it learns what a
// segment's URL looks like: it shares the folder and the extension of a URL whose reply had one.
import { BoundedMap } from "../core/boundedmap";
import { Changes, now } from "../core/wait";
import type { Joined } from "../protocol/wire";
import { exchangeTicket, headTicket } from "./ticketrequests";
import type { Tracker } from "./tracker";

export { TICKET_HEADER } from "./ticketrequests";

const MAX_FOLDERS = 32;
/** A membership is left to expire once the player has asked for nothing in its folder for this long. */
const IDLE_MS = 5 * 60_000;
/** After this long, it is left if another stream needs the links. */
const UNUSED_MS = 10_000;
/** A swarm whose tickets keep being refused costs the edge one HEAD in this time. */
const RETRY_MS = 5000;

export interface Folder {
  /** The swarms that this viewer is in by tickets from here, and whether each covers single segments only. */
  swarms: Map<string, boolean>;
  /** The latest ticket, to join with after a reconnection. */
  ticket: string;
  /** The player's latest request, whose headers and credentials a renewal copies. */
  request: Request;
  /** No player of this page has asked for anything here: the viewer only offers what it kept from a visit. */
  passive: boolean;
  /** How many joins await their answer. */
  joining: number;
  /** The latest URL that was looked up. */
  previousUrl?: string;
  usedAtMs: number;
  /** The size of the latest segment, as a guess at the next. */
  segmentBytes: number;
}

export interface TicketListener {
  /** Whether the viewer may be in swarms at all. */
  admitted(): boolean;
  joined(message: Joined, isNew: boolean): void;
  /** Asks for the ticket of a segment on a CDN. Gives no promise for any other. */
  askRemote?(request: Request): Promise<string | undefined> | undefined;
}

export function folderKey(href: string): string {
  const { origin, pathname } = new URL(href);
  return origin + pathname.replace(/[^/]*?(\.[^./]*)?$/, (_, extension = "") => `*${extension.toLowerCase()}`);
}

export class Tickets {
  /** Notified when a join is answered, and when the connection changes. */
  readonly changes = new Changes();

  private readonly folders = new BoundedMap<string, Folder>(MAX_FOLDERS);
  /** For each membership, the latest request known to belong to it. Renditions can share a folder. */
  private readonly renewals = new Map<string, Request>();
  /** By swarm, or by folder where the tracker could not read the ticket. */
  private readonly retriedAtMs = new BoundedMap<string, number>(MAX_FOLDERS);
  /** Whether even the reply to a HEAD has brought a ticket that was refused. */
  private behindCache = false;

  constructor(
    private readonly tracker: Tracker,
    private readonly fetch: typeof window.fetch,
    private readonly listener: TicketListener,
  ) {}

  /** Whether a player has lately asked for anything that these tickets cover. */
  get inUse(): boolean {
    return [...this.folders.values()].some(({ usedAtMs }) => now() - usedAtMs < IDLE_MS);
  }

  folderOf(href: string): Folder | undefined {
    return this.folders.get(folderKey(href));
  }

  isMember(swarm: string): boolean {
    return this.renewals.has(swarm);
  }

  /** Takes the ticket from a reply to the player's request, or to one of this viewer's own. */
  accept(request: Request, ticket: string, passive = false): Folder {
    const fresh = { swarms: new Map(), passive, joining: 0, segmentBytes: 0 };
    const folder = Object.assign(this.folderOf(request.url) ?? fresh, { ticket, request, usedAtMs: now() });
    folder.passive &&= passive;
    this.folders.set(folderKey(request.url), folder);
    if (this.listener.admitted()) this.tracker.connect();
    void this.joinOrRetry(folder);
    return folder;
  }

  /** Waits while the folder has no membership and one is on its way. Behind a cache, any join may be the one that counts. */
  async settled(folder: Folder): Promise<void> {
    const isJoining = () => folder.joining > 0 || this.tracker.connecting;
    while ((folder.swarms.size === 0 || this.behindCache) && isJoining()) await this.changes.next(1000);
  }

  /** Records that the tracker placed a request in a swarm. */
  place(request: Request, swarm: string): void {
    if (this.renewals.has(swarm)) this.renewals.set(swarm, request);
  }

  /** Asks the edge whether this viewer may have the segment, and joins with the ticket that says so. */
  async authorize(request: Request): Promise<boolean> {
    const stored = await this.ask(request);
    if (!stored) return false;
    const folder = this.folderOf(request.url);
    if (!folder) {
      this.accept(request, stored, true);
      return true;
    }
    const { behindCache } = this;
    // Where no other is to be had, a ticket that others hold too is better than none.
    const ticket = (behindCache && (await this.ask(request, stored))) || stored;
    folder.ticket = ticket;
    folder.joining++;
    void this.join(folder, request, ticket, !behindCache).then(async (reply) => {
      if (reply?.type === "refused" && !behindCache) {
        this.behindCache = true;
        await this.authorize(request);
      }
      folder.joining--;
      this.changes.notify();
    });
    return true;
  }

  /** A ticket that names this page's origin, for the handshake. Only an exchange is sure to bring one. */
  async pass(): Promise<string | undefined> {
    const folder = [...this.folders.values()].pop();
    if (folder) folder.ticket = (await this.ask(folder.request, folder.ticket)) ?? folder.ticket;
    return folder?.ticket;
  }

  renew(swarm: string): void {
    const request = this.renewals.get(swarm);
    if (request && this.isActive(this.folderOf(request.url))) void this.authorize(request);
  }

  rejoin(): void {
    for (const folder of this.folders.values()) if (this.isActive(folder)) void this.joinOrRetry(folder);
  }

  /** Leaves the swarms of streams that the page has moved on from. */
  leaveUnused(): void {
    for (const { usedAtMs, swarms, passive } of this.folders.values()) {
      if (passive || now() - usedAtMs < UNUSED_MS) continue;
      for (const swarm of swarms.keys()) this.tracker.tell({ type: "leave", swarm });
    }
  }

  left(swarm: string): void {
    this.renewals.delete(swarm);
    for (const { swarms } of this.folders.values()) swarms.delete(swarm);
  }

  leftAll(): void {
    for (const swarm of this.renewals.keys()) this.left(swarm);
  }

  /** With a `stored` ticket, it asks past any cache. */
  private ask(request: Request, stored?: string): Promise<string | undefined> {
    const { fetch, listener } = this;
    return (
      listener.askRemote?.(request) ?? (stored ? exchangeTicket(fetch, request, stored) : headTicket(fetch, request))
    );
  }

  /** A passive membership lasts for as long as the page plays anything. */
  private isActive(folder?: Folder): boolean {
    const counted = folder?.passive ? [...this.folders.values()] : [folder];
    return counted.some((each) => each && now() - each.usedAtMs < IDLE_MS);
  }

  /**
   * A ticket is refused when it came out of a cache, or from before the edge restarted. A member needs no other,
   * unless each of its tickets covers one segment.
   */
  private async joinOrRetry(folder: Folder): Promise<void> {
    const { request, ticket } = folder;
    folder.joining++;
    const reply = await this.join(folder, request, ticket, true);
    if (reply?.type === "refused") {
      const { swarm = folderKey(request.url) } = reply;
      const isDue = !this.isMember(swarm) && now() - (this.retriedAtMs.get(swarm) ?? -Infinity) >= RETRY_MS;
      if (isDue || folder.swarms.get(swarm)) {
        this.retriedAtMs.set(swarm, now());
        await this.authorize(request);
      }
    }
    folder.joining--;
    this.changes.notify();
  }

  /** With `fresh`, the tracker refuses a ticket that is old, or that another viewer holds. */
  private async join(folder: Folder, request: Request, ticket: string, fresh: boolean) {
    if (!this.listener.admitted()) return undefined;
    folder.joining++;
    const passive = folder.passive || undefined;
    const reply = await this.tracker.ask({ type: "join", ticket, passive, fresh: fresh || undefined });
    folder.joining--;
    if (reply?.type === "joined") {
      const isNew = !this.renewals.has(reply.swarm);
      folder.swarms.set(reply.swarm, !!reply.single);
      this.renewals.set(reply.swarm, request);
      this.listener.joined(reply, isNew);
    }
    this.changes.notify();
    return reply;
  }
}
