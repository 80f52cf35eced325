// Everything that a viewer needs in order to share, wired together: the tracker's messages go to the part they concern.
import type { Address } from "../core/address";
import type { Copy } from "../core/copy";
import { mayUpload, memoryBudgetBytes } from "../core/device";
import type { Host, State } from "../core/host";
import { ASSUMED_PACE, withSample } from "../core/pace";
import { Store } from "../core/store";
import { now } from "../core/wait";
import type { Description, FromTracker, Joined, Welcome } from "../protocol/wire";
import { exclusion } from "./admission";
import { Ahead } from "./ahead";
import { Descriptions } from "./descriptions";
import { Fills } from "./fills";
import { Mesh } from "./mesh";
import { Offers } from "./offers";
import { Prefixes } from "./prefixes";
import type { Remote } from "./remote";
import { type Folder, Tickets } from "./tickets";
import { Tracker } from "./tracker";
import { Uploads } from "./uploads";

/** The tracker hears of an uplink that has changed by this factor. */
const NOTABLE_CHANGE = 1.3;
/** A new swarm needs this many free links. */
const LINKS_PER_SWARM = 6;

/** What a session knows of the page's other sessions. */
export interface Neighbours {
  /** The session with the page's own site, whose `consent` and `rollout` hold for all. */
  home?: Session;
  /** Only the session with the edge that the script came from has this. */
  remote?: Remote;
  mayLink(): Promise<unknown>;
  /** This session's state or number of links has changed. */
  changed(): void;
  /** How many sessions divide the browser's memory and uplink. */
  count(): number;
}

export class Session {
  readonly tracker: Tracker;
  readonly tickets: Tickets;
  readonly store: Store;
  readonly mesh: Mesh;
  readonly offers: Offers;
  readonly fills: Fills;
  readonly ahead: Ahead;
  readonly prefixes: Prefixes;
  readonly descriptions = new Descriptions();
  pace = ASSUMED_PACE;
  fallbackOrigin?: string;
  state: State = "idle";
  openLinks = 0;

  private readonly uploads: Uploads;
  private excluded?: State;
  private wasWelcomed = false;
  private reported = { uplink: 0, receiveOnly: false };
  /** When each membership ends. Links outlive the connection, since the edge may be down, but not the membership. */
  private readonly expiryTimers = new Map<string, number>();
  private linksAreOld = false;

  constructor(
    private readonly host: Host,
    /** The folder of the tracker's routes. */
    readonly base: URL,
    private readonly neighbours: Neighbours,
  ) {
    const { stats } = host;
    const { remote, mayLink, changed, count } = neighbours;
    const url = new URL("ws", base);
    url.protocol = url.protocol.replace("http", "ws");

    const tracker = new Tracker(url, {
      message: (message) => this.receive(message),
      state: (state) => this.enter(state),
      isRemote: (url) => remote?.covers(url),
      pass: () => (base.origin === location.origin ? undefined : this.pass()),
    });
    this.tracker = tracker;
    this.tickets = new Tickets(tracker, host.fetch, {
      admitted: () => !this.excluded,
      askRemote: (request) => (remote?.covers(request.url) ? remote.ticketFor(request) : undefined),
      joined: (message, isNew) => isNew && this.joinedAnew(message),
    });
    this.store = new Store({
      budgetBytes: () => memoryBudgetBytes(tracker.limits.memoryBytes) / count(),
      completed: (copy) => this.offers.publish(copy),
      evicted: (copy) => this.offers.withdraw(copy),
      appraise: (copies) => this.offers.appraise(copies),
    });
    this.uploads = new Uploads(this.store, {
      bounds: () => ({
        peers: mayUpload() ? Math.ceil(tracker.limits.uploads / count()) : 0,
        bytesPerSecond: (tracker.limits.uploadBytesPerSecond ?? 0) / count(),
      }),
      sent: (bytes) => {
        stats.uploadedBytes += bytes;
      },
      measured: () => this.reportStatus(),
    });
    this.mesh = new Mesh(tracker, this.uploads, {
      mayLink,
      reachable: (peer, swarm) => this.offers.announceTo(peer, swarm),
      announced: () => this.ahead.review(),
      openLinks: (peers) => {
        this.openLinks = peers;
        changed();
      },
    });
    this.offers = new Offers(tracker, this.mesh, this.store);
    this.fills = new Fills(this.mesh, {
      fetch: host.fetch,
      edgeBytes: (bytes, url) => {
        stats.edgeBytes += bytes;
        remote?.count(this, url, bytes);
      },
      timed: (sentAtMs, headersAtMs, bytes) => this.timed(sentAtMs, headersAtMs, bytes),
      abandoned: (copy) => this.offers.withdraw(copy),
    });
    this.ahead = new Ahead(this.mesh, this.store, this.fills, this.descriptions);
    this.prefixes = new Prefixes(tracker, this.tickets, this.store, this.offers, base.origin);
  }

  /** Connects ahead of the first ticket, so that links can be open by the second segment. */
  open(): void {
    this.excluded = undefined;
    this.tracker.connect();
  }

  /** Final: nothing that is still in flight can connect again. */
  close(): void {
    this.excluded = "disabled";
    this.tracker.close();
    this.dropLinks();
    this.store.clear();
    this.prefixes.close();
  }

  /** The whole copy that is probably at an address, or that the address is a range of. */
  heldAt(address: Address): Copy | undefined {
    const expected = this.store.get(this.descriptions.recall(address)?.segment ?? "");
    const coversOffset = ({ total, offset = 0 }: Description) => !total || offset === address.offset;
    const isThere = ({ url, description }: Copy) => url === address.url && coversOffset(description);
    return expected?.complete ? expected : this.store.whole().find(isThere);
  }

  /** A viewer stores only what it wanted itself, and nothing that it needed a ticket of its own for. */
  played(copy: Copy, folder?: Folder): void {
    const swarm = [...copy.swarms].find((name) => folder?.swarms.get(name) === false);
    if (swarm) void this.prefixes.keep(copy, swarm);
  }

  /** Learns the edge's pace from a reply whose last byte has just come. */
  timed(sentAtMs: number, headersAtMs: number, bytes: number, endedAtMs = now()): void {
    const sample = { latencyMs: headersAtMs - sentAtMs, bytes, transferMs: endedAtMs - headersAtMs };
    this.pace = withSample(this.pace, sample);
  }

  /** Tells the tracker what this viewer can upload, if that is news. */
  reportStatus(): void {
    const { reported } = this;
    const status = { uplink: this.uploads.bytesPerSecond, receiveOnly: !mayUpload() };
    const [less, more] = [Math.min, Math.max].map((pick) => pick(status.uplink, reported.uplink)) as [number, number];
    if (more <= less * NOTABLE_CHANGE && status.receiveOnly === reported.receiveOnly) return;
    this.reported = status;
    this.tracker.tell({ type: "status", ...status });
  }

  /** Fails until the page's own site has said who may share. */
  private async pass(): Promise<string | undefined> {
    const { home } = this.neighbours;
    while (home?.tracker.connecting) await home.tickets.changes.next(1000);
    return home?.wasWelcomed === false ? Promise.reject() : this.tickets.pass();
  }

  private enter(state: State): void {
    if (state !== "connected") {
      this.linksAreOld = true;
      this.tickets.leftAll();
    }
    // Only this request tells the edge that its pages are kept from the socket. It holds no more than the handshake did.
    if (state === "disconnected" && this.state === "connecting") {
      this.host
        .fetch(new URL("ws", this.base), { method: "HEAD", mode: "no-cors", credentials: "include" })
        .catch(() => {});
    }
    this.state = state;
    this.neighbours.changed();
    this.tickets.changes.notify();
  }

  private receive(message: FromTracker): void {
    switch (message.type) {
      case "welcome":
        this.welcomed(message);
        break;
      case "joined":
        this.joined(message);
        break;
      case "expiring":
        this.tickets.renew(message.swarm);
        break;
      case "left":
        this.tickets.left(message.swarm);
        this.expire(message.swarm);
        break;
      case "upcoming":
        this.descriptions.add(message);
        break;
      case "appoint":
        this.descriptions.add(message);
        void this.ahead.appoint(message);
        break;
      case "paired":
        this.mesh.paired(message);
        break;
      case "unpaired":
        this.mesh.unpaired(message.peer, message.swarm);
        break;
      case "signal":
        this.mesh.signal(message.from, message.data);
        break;
    }
  }

  private welcomed(welcome: Welcome): void {
    this.wasWelcomed = true;
    this.excluded = this.neighbours.home?.excluded ?? exclusion(welcome, this.host.consented());
    if (this.excluded) {
      this.tracker.close(this.excluded);
      // They may be from before the edge restarted with other options.
      this.dropLinks();
      return;
    }
    this.enter("connected");
    this.fallbackOrigin = welcome.fallbackOrigin;
    this.mesh.configure(welcome);
    this.reported = { uplink: 0, receiveOnly: false };
    this.reportStatus();
    this.tickets.rejoin();
  }

  private joined({ swarm, expiresInMs, iceServers }: Joined): void {
    if (this.linksAreOld) this.dropLinks();
    this.linksAreOld = false;
    if (iceServers) this.mesh.turnServers = iceServers;
    clearTimeout(this.expiryTimers.get(swarm));
    // While it is connected, the tracker says when a membership ends.
    this.expiryTimers.set(
      swarm,
      setTimeout(() => this.linksAreOld && this.expire(swarm), expiresInMs),
    );
  }

  private joinedAnew({ swarm, single }: Joined): void {
    if (this.mesh.size > this.tracker.limits.links - LINKS_PER_SWARM) this.tickets.leaveUnused();
    void this.offers.republish(swarm);
    if (!single) void this.prefixes.joined(swarm);
  }

  private expire(swarm: string): void {
    clearTimeout(this.expiryTimers.get(swarm));
    this.expiryTimers.delete(swarm);
    this.ahead.forget(swarm);
    for (const { id } of this.mesh.peersOf(swarm)) this.mesh.unpaired(id, swarm);
  }

  private dropLinks(): void {
    for (const swarm of this.expiryTimers.keys()) this.expire(swarm);
    this.mesh.clear();
  }
}
