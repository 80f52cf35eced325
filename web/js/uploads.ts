// Answers the requests of peers from the store.
import { type Get, MAX_PAYLOAD_BYTES } from "./frames";
import type { Peer } from "./peer";
import type { Store } from "./store";

export type Receiver = Pick<Peer, "swarms"> & { link: Pick<Peer["link"], "send" | "writable"> };

export class Uploads {
  private readonly running = new Set<{ peer: Receiver; transfer: number }>();

  constructor(
    private readonly store: Store,
    /** How many may run at once. None on a link where the viewer pays for bytes. */
    private readonly slots: () => number,
    private readonly onSent: (bytes: number) => void,
  ) {}

  async serve(peer: Receiver, { transfer, swarm, segment, offset }: Get): Promise<void> {
    const held = peer.swarms.has(swarm) && this.slots() > 0 ? this.store.get(segment) : undefined;
    // One reason for all of these, so that a peer learns nothing of segments that it has no right to.
    if (!held?.swarms.has(swarm) || offset >= held.bytes.length) {
      return peer.link.send({ type: "decline", transfer, reason: "missing" });
    }
    if (this.running.size >= this.slots()) return peer.link.send({ type: "decline", transfer, reason: "busy" });

    const upload = { peer, transfer };
    this.running.add(upload);
    for (let at = offset; at < held.bytes.length; at += MAX_PAYLOAD_BYTES) {
      if (!(await peer.link.writable()) || !this.running.has(upload) || !peer.swarms.has(swarm)) break;
      const payload = held.bytes.subarray(at, at + MAX_PAYLOAD_BYTES);
      peer.link.send({ type: "data", transfer, payload });
      this.onSent(payload.length);
    }
    this.running.delete(upload);
  }

  cancel(peer: Receiver, transfer: number): void {
    for (const upload of this.running) {
      if (upload.peer === peer && upload.transfer === transfer) this.running.delete(upload);
    }
  }
}
