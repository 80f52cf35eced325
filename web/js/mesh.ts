// The peers that the tracker has paired this viewer with. A link is set up at pairing, before any request needs it.
import type { Announcement, Frame } from "./frames";
import { Link } from "./link";
import { Peer } from "./peer";
import { Recent } from "./recent";
import type { Tracker } from "./tracker";
import type { Uploads } from "./uploads";
import { Changes } from "./wait";
import type { Paired, Welcome } from "./wire";

const MAX_BANNED = 256;

export interface MeshListener {
  /** A peer can now be told about a swarm. */
  reachable(peer: Peer, swarm: string): void;
  openLinks(count: number): void;
}

export class Mesh {
  /** Notified of anything that a waiting download might act on. */
  readonly changes = new Changes();

  private readonly peers = new Map<string, Peer>();
  private readonly banned = new Recent<string, true>(MAX_BANNED);
  private iceServers: RTCIceServer[] = [];

  constructor(
    private readonly tracker: Tracker,
    private readonly uploads: Uploads,
    private readonly listener: MeshListener,
  ) {}

  configure({ stunPort, iceServers }: Welcome): void {
    this.iceServers = stunPort
      ? [{ urls: `stun:${this.tracker.url.hostname}:${stunPort}` }, ...iceServers]
      : iceServers;
  }

  peersOf(swarm: string): Peer[] {
    return [...this.peers.values()].filter(({ swarms }) => swarms.has(swarm));
  }

  paired({ peer: id, swarm, offer, single }: Paired): void {
    const peer = this.peers.get(id) ?? this.connect(id, !!offer);
    if (!peer) {
      this.tracker.tell({ type: "unpair", peer: id });
      return;
    }
    peer.swarms.set(swarm, !!single);
    if (peer.link.open) this.listener.reachable(peer, swarm);
  }

  unpaired(id: string, swarm: string): void {
    const peer = this.peers.get(id);
    peer?.swarms.delete(swarm);
    if (peer?.swarms.size === 0) this.remove(peer);
    this.changes.notify();
  }

  signal(from: string, data: unknown): void {
    this.peers.get(from)?.link.signal(data);
  }

  /** In a swarm of single segments an id is the proof of entitlement, so none is ever announced there. */
  announce(announcement: Announcement, peers = this.peersOf(announcement.swarm)): void {
    for (const { swarms, link } of peers) if (swarms.get(announcement.swarm) === false) link.send(announcement);
  }

  ban(peer: Peer): void {
    this.banned.set(peer.id, true);
    this.unpair(peer);
  }

  clear(): void {
    for (const peer of this.peers.values()) this.remove(peer);
  }

  private connect(id: string, offers: boolean): Peer | undefined {
    if (this.banned.has(id) || this.peers.size >= this.tracker.limits.links) return undefined;
    try {
      const link = new Link(this.iceServers, offers, {
        signal: (data) => this.tracker.tell({ type: "signal", to: id, data }),
        frame: (frame) => this.receive(peer, frame),
        broken: () => this.unpair(peer),
        open: () => {
          for (const swarm of peer.swarms.keys()) this.listener.reachable(peer, swarm);
          this.changed();
        },
      });
      const peer: Peer = new Peer(id, link);
      this.peers.set(id, peer);
      return peer;
    } catch {
      // The browser is out of peer connections, or its policy forbids them.
      return undefined;
    }
  }

  private receive(peer: Peer, frame: Frame): void {
    if (frame.type === "get") void this.uploads.serve(peer, frame);
    else if (frame.type === "cancel") this.uploads.cancel(peer, frame.transfer);
    else peer.receive(frame);
    if (frame.type !== "data") this.changes.notify();
  }

  private unpair(peer: Peer): void {
    if (this.peers.get(peer.id) !== peer) return;
    this.tracker.tell({ type: "unpair", peer: peer.id });
    this.remove(peer);
  }

  private remove(peer: Peer): void {
    this.peers.delete(peer.id);
    peer.swarms.clear();
    peer.link.close();
    this.changed();
  }

  private changed(): void {
    this.listener.openLinks([...this.peers.values()].filter(({ link }) => link.open).length);
    this.changes.notify();
  }
}
