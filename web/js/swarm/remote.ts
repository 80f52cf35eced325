// Media on a CDN that the operator has listed in `remote_media`. Its replies carry no ticket, and the edge does not see
// them. So the viewer asks the edge for tickets, and tells the tracker how much the CDN has sent.
import { addressOf } from "../core/address";
import { BoundedMap } from "../core/boundedmap";
import { now } from "../core/wait";
import { remoteTicket } from "./ticketrequests";
import type { Folder, Tickets } from "./tickets";
import type { Tracker } from "./tracker";

const MAX_MANIFESTS = 16;
/** Keys and indexes have no ticket. After more requests in a row than that explains, they are spaced out. */
const MAX_FRUITLESS = 4;
const RETRY_MS = 20_000;
/** The edge may have to read a live manifest again, and then fetch the segment. */
const DESCRIBE_MS = 10_000;
const REPORT_MS = 1000;

interface Session {
  tickets: Tickets;
  tracker: Tracker;
}

export class Remote {
  /** Absent until the edge has been asked. */
  prefixes?: string[];

  private loading?: Promise<unknown>;
  /** The latest URL of each path. */
  private readonly manifests = new BoundedMap<string, string>(MAX_MANIFESTS);
  private fruitless = 0;
  private askedAtMs = 0;
  private unreported = { bytes: 0, manifestBytes: 0 };
  private reportTimer?: number;

  constructor(
    private readonly fetch: typeof window.fetch,
    /** The folder of the routes of the edge that the script came from. */
    readonly base: string,
  ) {}

  load(): Promise<unknown> {
    this.loading ??= this.fetch(`${this.base}remote`)
      .then((reply) => reply.json())
      .then((listed) => [...listed])
      .catch(() => [])
      .then((prefixes) => {
        this.prefixes = prefixes;
      });
    return this.loading;
  }

  covers(url: string): boolean {
    return !!this.prefixes?.some((prefix) => url.startsWith(prefix));
  }

  sawManifest(url: string, bytes: number): void {
    this.manifests.set(url.split("?")[0] as string, url);
    this.unreported.manifestBytes += bytes;
  }

  ticketFor(request: Request, size?: number): Promise<string | undefined> {
    return remoteTicket(this.fetch, `${this.base}remote`, request, [...this.manifests.values()], size);
  }

  /** For a segment that the CDN has sent: joins its swarm, unless the tracker places it in one of this viewer's. */
  async enter(session: Session, request: Request, size: number): Promise<Folder | undefined> {
    const { tickets, tracker } = session;
    const address = addressOf(request);
    let folder = tickets.folderOf(request.url);
    if (folder) await tickets.settled(folder);
    const reply = folder && address && (await tracker.find(address, undefined, now() + DESCRIBE_MS));
    if (reply?.swarm) {
      tickets.place(request, reply.swarm);
    } else if (this.fruitless < MAX_FRUITLESS || now() - this.askedAtMs > RETRY_MS) {
      this.askedAtMs = now();
      const ticket = await this.ticketFor(request, size);
      if (ticket) {
        folder = tickets.accept(request, ticket);
        await tickets.settled(folder);
      }
      this.fruitless = ticket && folder?.swarms.size ? 0 : this.fruitless + 1;
    }
    this.count(session, request.url, 0);
    return folder;
  }

  /** Takes the bytes of any reply. The tracker believes only a member, so until then they add up. */
  count({ tickets, tracker }: Session, url: string, bytes: number): void {
    if (!this.covers(url)) return;
    this.unreported.bytes += bytes;
    this.reportTimer ??= setTimeout(() => {
      this.reportTimer = undefined;
      if (!this.unreported.bytes || !tickets.folderOf(url)?.swarms.size) return;
      tracker.tell({ type: "fetched", ...this.unreported });
      this.unreported = { bytes: 0, manifestBytes: 0 };
    }, REPORT_MS);
  }
}
