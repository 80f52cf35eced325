// What this viewer knows of one paired peer, and the transfers that it has asked of it.
import type { Candidate } from "./decide";
import type { Frame } from "./frames";
import type { Link } from "./link";
import { Recent } from "./recent";
import { now } from "./wait";
import type { Found } from "./wire";

const MAX_ANNOUNCEMENTS = 512;
/** A link that has not opened by now is probably blocked, and no request waits for it. */
const CONNECTING_MS = 3000;
/** A claim whose abandonment was never announced stops counting after this. */
export const CLAIM_LIFETIME_MS = 6000;
const BUSY_MS = 150;
/** How long a peer that was too slow is not asked. */
const REST_MS = 15_000;

export interface Pull {
  /** Why the peer declined, if it did. */
  declined?: string;
  heardAtMs: number;
  write(bytes: Uint8Array): void;
}

export class Peer {
  /** The swarms in which the tracker paired the two, and whether each covers single segments only. */
  readonly swarms = new Map<string, boolean>();

  private readonly pairedAtMs = now();
  private readonly held = new Recent<string, true>(MAX_ANNOUNCEMENTS);
  private readonly claimedAtMs = new Recent<string, number>(MAX_ANNOUNCEMENTS);
  private readonly pulls = new Map<number, Pull>();
  private lastTransfer = 0;
  private busyUntilMs = 0;
  private restsUntilMs = 0;

  constructor(
    readonly id: string,
    readonly link: Link,
  ) {}

  candidateFor({ segment, holders }: Found): Candidate {
    const nowMs = now();
    let ready: Candidate["ready"] = nowMs < this.busyUntilMs ? "soon" : "now";
    if (!this.link.open) ready = nowMs - this.pairedAtMs < CONNECTING_MS ? "soon" : "no";
    if (nowMs < this.restsUntilMs) ready = "no";
    return {
      peer: this.id,
      ready,
      holds: this.held.has(segment) || holders.includes(this.id),
      fetching: nowMs - (this.claimedAtMs.get(segment) ?? -Infinity) < CLAIM_LIFETIME_MS,
      // Chance spreads the viewers of one segment over its holders.
      cost: this.pulls.size + Math.random(),
    };
  }

  /** Asks for a segment from an offset to its end. Returns the function that ends the transfer. */
  pull({ swarm, segment }: Found, offset: number, pull: Pull): (finished: boolean) => void {
    const transfer = ++this.lastTransfer;
    this.pulls.set(transfer, pull);
    this.link.send({ type: "get", transfer, swarm, segment, offset });
    return (finished) => {
      this.pulls.delete(transfer);
      if (!finished && !pull.declined) this.link.send({ type: "cancel", transfer });
    };
  }

  rest(): void {
    this.restsUntilMs = now() + REST_MS;
  }

  receive(frame: Frame): void {
    if (frame.type === "data" || frame.type === "decline") {
      // Frames that were on their way when a transfer was cancelled find no pull.
      const pull = this.pulls.get(frame.transfer);
      if (!pull) return;
      pull.heardAtMs = now();
      if (frame.type === "data") pull.write(frame.payload);
      else pull.declined = frame.reason || "declined";
      if (pull.declined === "busy") this.busyUntilMs = now() + BUSY_MS;
    } else if (frame.type !== "get" && frame.type !== "cancel" && this.swarms.get(frame.swarm) === false) {
      if (frame.type === "have") this.held.set(frame.segment, true);
      if (frame.type === "fetching") this.claimedAtMs.set(frame.segment, now());
      else this.claimedAtMs.delete(frame.segment);
    }
  }
}
