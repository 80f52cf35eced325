// What this viewer offers to others: the segments that it holds, and its claims on those it is fetching from the edge.
import { Assembly } from "./assembly";
import { mayUpload } from "./device";
import type { Mesh } from "./mesh";
import { CLAIM_LIFETIME_MS, type Peer } from "./peer";
import type { Held, Store } from "./store";
import type { Tracker } from "./tracker";
import { sleep } from "./wait";
import type { Found } from "./wire";

/** A new peer hears of this many segments. The tracker names the holders of older ones. */
const GREETING_SEGMENTS = 16;
/** Keeps republishing from crowding out the lookups that a player waits for. */
const REPUBLISH_GAP_MS = 50;
/** The last byte of a fill can reach a viewer just before the edge has a record of it. */
const RECORD_DELAY_MS = 200;
/** Segments that arrived before there was a membership to look them up with. */
const MAX_UNCHECKED = 4;

type Bytes = Uint8Array<ArrayBuffer>;

export class Offers {
  private readonly claims = new Map<string, Found>();
  private unchecked: [url: string, bytes: Bytes][] = [];

  constructor(
    private readonly tracker: Tracker,
    private readonly mesh: Mesh,
    private readonly store: Store,
  ) {}

  claim(url: string, found: Found): void {
    if (!mayUpload() || this.claims.has(url) || this.store.get(found.segment)) return;
    this.claims.set(url, found);
    this.mesh.announce({ type: "fetching", swarm: found.swarm, segment: found.segment });
    // A request that fails before its headers is never seen again.
    setTimeout(() => this.claims.get(url) === found && this.release(url), CLAIM_LIFETIME_MS);
  }

  release(url: string): void {
    const found = this.claims.get(url);
    this.claims.delete(url);
    if (found) this.mesh.announce({ type: "abandon", swarm: found.swarm, segment: found.segment });
  }

  /** Keeps a segment that has been checked against the description. */
  keep(url: string, found: Found, bytes: Bytes): void {
    if (!this.tracker.connected) return;
    this.store.add(found.swarm, found.segment, url, bytes);
    if (this.claims.get(url)?.segment === found.segment) this.claims.delete(url);
    this.publish(found);
  }

  /** Keeps a segment from the edge if it is what the edge now vouches for: the HTTP cache may have had an older one. */
  async checkAndKeep(url: string, bytes: Bytes): Promise<void> {
    let found = await this.tracker.lookUp(url);
    if (!found && this.tracker.connected) found = await sleep(RECORD_DELAY_MS).then(() => this.tracker.lookUp(url));
    if (!found) this.unchecked = [...this.unchecked.slice(1 - MAX_UNCHECKED), [url, bytes]];
    if (found?.size !== bytes.length) return;
    const assembly = new Assembly(found);
    assembly.write(bytes);
    await assembly.settle();
    if (assembly.complete) this.keep(url, found, assembly.bytes);
  }

  withdraw({ swarms, segment }: Held): void {
    for (const swarm of swarms) this.tracker.tell({ type: "unpublish", swarm, segment });
  }

  greet(peer: Peer, swarm: string): void {
    if (!mayUpload()) return;
    for (const { segment } of this.heldIn(swarm).slice(-GREETING_SEGMENTS)) {
      this.mesh.announce({ type: "have", swarm, segment }, [peer]);
    }
    for (const claim of this.claims.values()) {
      if (claim.swarm === swarm) this.mesh.announce({ type: "fetching", swarm, segment: claim.segment }, [peer]);
    }
  }

  /** A new membership starts with nothing published. */
  async republish(swarm: string): Promise<void> {
    for (const [url, bytes] of this.unchecked.splice(0)) void this.checkAndKeep(url, bytes);
    for (const { url, segment } of this.heldIn(swarm).reverse()) {
      if (!this.tracker.connected) return;
      const found = await this.tracker.lookUp(url);
      if (found?.segment === segment && this.store.holdsUrl(url)) this.publish(found);
      await sleep(REPUBLISH_GAP_MS);
    }
  }

  clear(): void {
    this.claims.clear();
    this.unchecked = [];
    this.store.clear();
  }

  private heldIn(swarm: string): Held[] {
    return this.store.all().filter(({ swarms }) => swarms.has(swarm));
  }

  private publish({ swarm, segment }: Found): void {
    if (!mayUpload()) return;
    this.tracker.tell({ type: "publish", swarm, segment });
    this.mesh.announce({ type: "have", swarm, segment });
  }
}
