// One segment on its way from peers. What they have not delivered by the deadline comes from the edge.
import { Assembly } from "./assembly";
import { CLAIM_GRACE_MS, isTooSlow, nextStep } from "./decide";
import { mayUpload } from "./device";
import type { Mesh } from "./mesh";
import type { Offers } from "./offers";
import type { Peer, Pull } from "./peer";
import { Changes, now } from "./wait";
import type { Found } from "./wire";

/** How often a download looks at the clock when nothing happens. */
const TICK_MS = 50;
const FAIR_CHANCE_MS = 1000;

export interface Surroundings {
  self: string;
  mesh: Mesh;
  offers: Offers;
  fetch: typeof fetch;
  onEdgeBytes(bytes: number): void;
}

export class Download {
  edgeBytes = 0;

  private readonly assembly: Assembly;
  private readonly progress = new Changes();
  private readonly aborter = new AbortController();
  /** Peers that turned out not to have the segment, or not to deliver it. */
  private readonly tried = new Set<string>();
  private ended = false;
  /** Where the edge took over, if it did. */
  private edgeOffset = Infinity;

  constructor(
    private readonly around: Surroundings,
    private readonly request: Request,
    private readonly found: Found,
    private readonly deadlineMs: number,
  ) {
    this.assembly = new Assembly(found, () => {
      this.progress.notify();
      around.mesh.changes.notify();
    });
    request.signal.addEventListener("abort", this.cancel);
    if (request.signal.aborted) this.cancel();
    const end = () => {
      this.ended = true;
      this.progress.notify();
    };
    this.run().then(end, end);
  }

  get peerBytes(): number {
    return Math.min(this.assembly.verifiedBytes, this.edgeOffset);
  }

  readonly cancel = (): void => this.aborter.abort();

  /** Waits until the segment's first `end` bytes are verified, and gives nothing if they never will be. */
  async upTo(end: number): Promise<Uint8Array | undefined> {
    while (this.assembly.verifiedBytes < end && !this.ended) await this.progress.next(60_000);
    return this.assembly.verifiedBytes < end ? undefined : this.assembly.bytes;
  }

  private async run(): Promise<void> {
    await this.fromPeers();
    // With nothing from peers, the player's own request goes to the edge, and the player gets that very reply.
    if (this.peerBytes === 0 || this.aborter.signal.aborted) return;
    if (!this.assembly.complete) await this.finishFromEdge();
    if (this.assembly.complete) this.around.offers.keep(this.request.url, this.found, this.assembly.bytes);
  }

  private async fromPeers(): Promise<void> {
    const { self, mesh, offers } = this.around;
    const { found, request, deadlineMs } = this;
    let claimedAtMs: number | undefined;
    let awaited: Peer[] = [];
    while (!this.assembly.complete && !this.aborter.signal.aborted) {
      const peers = mesh.peersOf(found.swarm).filter(({ id }) => !this.tried.has(id));
      const candidates = peers.map((peer) => peer.candidateFor(found));
      const mayClaim = mayUpload() && !found.single && this.peerBytes === 0;
      const step = nextStep({ self, candidates, nowMs: now(), deadlineMs, mayClaim, claimedAtMs });
      if (step.do === "edge") {
        // Else a peer could slow every request with claims that it never honours.
        if (now() >= deadlineMs) for (const peer of awaited) if (peer.candidateFor(found).fetching) peer.rest();
        return;
      }
      awaited = step.do === "wait" ? peers : [];

      if (step.do === "claim") {
        claimedAtMs = now();
        offers.claim(request.url, found);
      } else if (step.do !== "hold-claim" && claimedAtMs !== undefined) {
        claimedAtMs = undefined;
        offers.release(request.url);
      }
      if (step.do === "pull") await this.pullFrom(peers.find(({ id }) => id === step.peer) as Peer);
      else await mesh.changes.next(claimedAtMs === undefined ? TICK_MS : claimedAtMs + CLAIM_GRACE_MS - now());
    }
    if (claimedAtMs !== undefined) offers.release(request.url);
  }

  private async pullFrom(peer: Peer): Promise<void> {
    const { assembly, found } = this;
    const offset = assembly.verifiedBytes;
    const startedAtMs = now();
    const pull: Pull = { heardAtMs: startedAtMs, write: (bytes) => assembly.write(bytes) };
    const endTransfer = peer.pull(found, offset, pull);

    const isLive = () => peer.link.open && peer.swarms.has(found.swarm) && !pull.declined && !assembly.corrupt;
    while (!assembly.complete && isLive() && !this.aborter.signal.aborted) {
      const { receivedBytes } = assembly;
      const bytes = { receivedBytes: receivedBytes - offset, remainingBytes: found.size - receivedBytes };
      if (isTooSlow({ startedAtMs, heardAtMs: pull.heardAtMs, ...bytes }, now(), this.deadlineMs)) {
        // A peer that was asked just before the deadline never had a chance.
        if (now() - startedAtMs >= FAIR_CHANCE_MS) peer.rest();
        break;
      }
      await this.around.mesh.changes.next(TICK_MS);
    }
    endTransfer(assembly.receivedBytes === found.size);

    if (!(await assembly.settle())) this.around.mesh.ban(peer);
    if (pull.declined !== "busy") this.tried.add(peer.id);
  }

  /** The rest is checked too, so that two versions of a segment are never spliced together. */
  private async finishFromEdge(): Promise<void> {
    const { assembly, around } = this;
    this.edgeOffset = assembly.verifiedBytes;
    const headers = new Headers(this.request.headers);
    headers.set("range", `bytes=${this.edgeOffset}-`);
    const { referrer, referrerPolicy } = this.request;
    const reply = await around.fetch(this.request, { headers, referrer, referrerPolicy, signal: this.aborter.signal });
    const reader = reply.body?.getReader();

    // Something on the way may have ignored the range.
    let skipBytes = reply.status === 206 ? 0 : this.edgeOffset;
    while (reader && reply.ok && !assembly.corrupt) {
      const { value } = await reader.read();
      if (!value) break;
      this.edgeBytes += value.length;
      around.onEdgeBytes(value.length);
      assembly.write(value.subarray(skipBytes));
      skipBytes = Math.max(0, skipBytes - value.length);
    }
    await reader?.cancel();
    await assembly.settle();
  }
}
