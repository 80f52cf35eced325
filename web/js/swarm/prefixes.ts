// Keeps the first seconds of what the viewer watched across visits, and offers them to newcomers. A prefix is used
// only under a fresh ticket, and only if it still matches the edge's digests. A stale one is dropped, not refreshed.
import { addressAt, rangeHeader } from "../core/address";
import { type Copy, Feed } from "../core/copy";
import { mayUpload } from "../core/device";
import type { Store } from "../core/store";
import { now, sleep } from "../core/wait";
import type { Offers } from "./offers";
import { type Prefix, PrefixDb } from "./prefixdb";
import type { Tickets } from "./tickets";
import type { Tracker } from "./tracker";

const LIFETIME_MS = 30 * 86_400_000;
/** Storage is left alone while a player starts. */
const CALM_MS = 5000;
/** How many swarms a viewer joins only to offer prefixes. Each costs the edge a HEAD a minute or two. */
const MAX_PASSIVE = 4;
const DESCRIBE_MS = 3000;

export class Prefixes {
  private readonly db = new PrefixDb();
  private started = false;

  constructor(
    private readonly tracker: Tracker,
    private readonly tickets: Tickets,
    private readonly store: Store,
    private readonly offers: Offers,
    /** The tracker's origin. The storage is the page's, and holds other hosts' prefixes too. */
    private readonly origin: string,
  ) {}

  private get quotaBytes(): number {
    return mayUpload() ? (this.tracker.limits.storageBytes ?? 0) : 0;
  }

  /** Takes a copy that a player has had. */
  async keep({ description, url, bytes, complete }: Copy, swarm: string): Promise<void> {
    const { segment, size, prefix } = description;
    if (!prefix || !complete || !url || size > this.quotaBytes) return;
    const address = addressAt(url, description);
    await this.db.put({ segment, swarm, address, size, storedAt: Date.now(), bytes: new Blob([bytes]) });
    await this.prune();
  }

  /** Offers what was kept of a swarm that the viewer has just joined. After the first, it turns to other titles. */
  async joined(swarm: string): Promise<void> {
    const first = !this.started;
    this.started = true;
    for (const prefix of await this.prune()) if (prefix.swarm === swarm) await this.restore(prefix);
    if (first) await sleep(CALM_MS).then(() => this.joinOthers());
  }

  close(): void {
    this.db.close();
  }

  private async joinOthers(): Promise<void> {
    const isHere = ({ address }: Prefix) => address.url.startsWith(`${this.origin}/`);
    const others = (await this.prune()).filter((prefix) => isHere(prefix) && !this.tickets.isMember(prefix.swarm));
    for (const swarm of [...new Set(others.map((prefix) => prefix.swarm))].slice(0, MAX_PASSIVE)) {
      const kept = others.filter((prefix) => prefix.swarm === swarm);
      const { address } = kept[0] as Prefix;
      if (!this.tracker.connected) return;
      const request = new Request(address.url, { headers: rangeHeader(address) });
      if (!(await this.tickets.authorize(request))) for (const prefix of kept) void this.db.remove(prefix);
    }
  }

  private async restore(prefix: Prefix): Promise<void> {
    const found = await this.tracker.lookUp(prefix.address, undefined, now() + DESCRIBE_MS);
    const copy = found?.segment === prefix.segment ? this.store.open(found) : undefined;
    if (copy) {
      copy.url ??= prefix.address.url;
      const feed = new Feed(copy, "played");
      const bytes = await new Response(prefix.bytes).arrayBuffer().catch(() => new ArrayBuffer(0));
      feed.write(new Uint8Array(bytes));
      if ((await feed.settle()) && bytes.byteLength === copy.bytes.length) return this.offers.publish(copy);
    }
    if (found) await this.db.remove(prefix);
  }

  /** Drops what is too old or past the quota, and gives the rest. */
  private async prune(): Promise<Prefix[]> {
    let roomBytes = this.quotaBytes;
    // With no quota, a database is not created just to find it empty.
    if (!roomBytes && !(await PrefixDb.exists())) return [];
    return (await this.db.all()).filter((prefix) => {
      roomBytes -= prefix.size;
      const stays = roomBytes >= 0 && Date.now() - prefix.storedAt < LIFETIME_MS;
      if (!stays) void this.db.remove(prefix);
      return stays;
    });
  }
}
