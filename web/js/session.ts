// Everything that a viewer needs in order to share, wired together: the tracker's messages go to the part they concern.
import { mayUpload, memoryBudgetBytes } from "./device";
import { Mesh } from "./mesh";
import { Offers } from "./offers";
import type { Seam, State } from "./seam";
import { Store } from "./store";
import { Tickets } from "./tickets";
import { Tracker } from "./tracker";
import { Uploads } from "./uploads";
import type { FromTracker } from "./wire";

export class Session {
  readonly tracker: Tracker;
  readonly tickets: Tickets;
  readonly store: Store;
  readonly mesh: Mesh;
  readonly offers: Offers;

  constructor(private readonly seam: Seam) {
    const { stats } = seam;
    const url = new URL("ws", seam.src);
    url.protocol = url.protocol.replace("http", "ws");

    const tracker = new Tracker(url, {
      message: (message) => this.receive(message),
      state: (state) => this.enter(state),
    });
    this.tracker = tracker;
    this.tickets = new Tickets(tracker, seam.fetch, (swarm) => void this.offers.republish(swarm));
    this.store = new Store(
      () => memoryBudgetBytes(tracker.limits.memoryBytes),
      (held) => this.offers.withdraw(held),
    );
    const uploads = new Uploads(
      this.store,
      () => (mayUpload() ? tracker.limits.uploads : 0),
      (bytes) => {
        stats.uploadedBytes += bytes;
      },
    );
    this.mesh = new Mesh(tracker, uploads, {
      reachable: (peer, swarm) => this.offers.greet(peer, swarm),
      openLinks: (peers) => {
        if (peers !== stats.peers) seam.emit("peers", { peers });
        stats.peers = peers;
      },
    });
    this.offers = new Offers(tracker, this.mesh, this.store);
  }

  /** Final: nothing that is still in flight can connect again, since only a new ticket does that. */
  close(): void {
    this.tracker.close();
    this.offers.clear();
  }

  private enter(state: State): void {
    if (state !== "connected") {
      this.mesh.clear();
      this.tickets.leftAll();
    }
    if (this.seam.stats.state !== "disabled") this.seam.setState(state);
  }

  private receive(message: FromTracker): void {
    switch (message.type) {
      case "welcome":
        this.mesh.configure(message);
        this.tickets.rejoin();
        break;
      case "expiring":
        this.tickets.renew(message.swarm);
        break;
      case "left":
        this.tickets.left(message.swarm);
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
}
