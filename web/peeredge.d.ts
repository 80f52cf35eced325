// Types for window.peeredge. Copy this file into a folder that your tsconfig.json includes: it needs no import.

declare namespace Peeredge {
  type State =
    /** No segment has carried a ticket yet. */
    | "idle"
    | "connecting"
    | "connected"
    /** The tracker is out of reach, and the script will try again. */
    | "disconnected"
    /** The site has the option `consent`, and the page has not called enable(). */
    | "awaiting-consent"
    /** The site's `rollout` leaves this browser out. */
    | "control"
    /** disable() was called, on this visit or an earlier one. */
    | "disabled"
    /** This browser cannot share, or sends Global Privacy Control. */
    | "off";

  interface Stats {
    /** Segment bytes that came from the edge. */
    edgeBytes: number;
    /** Segment bytes that came from peers and were handed to a player. */
    peerBytes: number;
    /** Those of peerBytes that came through a TURN server. */
    turnBytes: number;
    /** Segment bytes sent to peers. */
    uploadedBytes: number;
    /** Open links. */
    peers: number;
    state: State;
  }

  interface Events {
    /** A player has a segment. */
    segment: {
      url: string;
      /** `memory` is a segment that the viewer already held. */
      source: "edge" | "peer" | "mixed" | "memory";
      bytes: number;
      edgeBytes: number;
      peerBytes: number;
    };
    /** The number of open links has changed. */
    peers: { peers: number };
    /** The state has changed. `reason` says why it is `off`. */
    state: { state: State; reason?: string };
  }
}

interface Peeredge {
  /** A snapshot of this page's figures. */
  stats(): Peeredge.Stats;
  on<Type extends keyof Peeredge.Events>(type: Type, listener: (event: Peeredge.Events[Type]) => void): void;
  off<Type extends keyof Peeredge.Events>(type: Type, listener: (event: Peeredge.Events[Type]) => void): void;
  /** Gives consent until the page closes, and undoes disable(). */
  enable(): void;
  /** Ends sharing and deletes the stored segments. It holds on later visits, until enable(). */
  disable(): void;
}

interface Window {
  /** Absent where the script did not load, as under a content blocker. */
  peeredge?: Peeredge;
}
