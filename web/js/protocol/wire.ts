// The messages between a viewer and the tracker, as docs/protocol.md defines them.

export const SUBPROTOCOL = "peeredge.v1";
/** With a ticket after it, this is a second subprotocol, which a page on another origin offers. */
export const TICKET_PROTOCOL = "peeredge.ticket.";

export interface Limits {
  uploads: number;
  links: number;
  memoryBytes: number;
  messagesPerSecond: number;
  storageBytes?: number;
  uploadBytesPerSecond?: number;
}

/** In force until the tracker's welcome. */
export const DEFAULT_LIMITS: Limits = { uploads: 5, links: 20, memoryBytes: 128 << 20, messagesPerSecond: 100 };

export const MAX_LOOKUP_URL_BYTES = 4096;

export const MAX_AHEAD = 15;
export const MAX_APPRAISED = 32;

/** Why a viewer looks a segment up, if it is for its player. */
export interface Intent {
  want?: boolean;
  urgent?: boolean;
  guessable?: boolean;
  ahead?: number;
}

export type TrackerRequest =
  | { type: "join"; ticket: string; passive?: boolean; fresh?: boolean }
  | ({ type: "lookup"; url: string; offset?: number; length?: number } & Intent)
  | { type: "appraise"; swarm: string; segments: string[] };

export type Complaint = "unreachable" | "wrong-bytes" | "lied" | "dripped" | "flooded";

/** So much of a ticket tells its reply from all others. */
export const STAMP_LENGTH = 24;
export const MAX_RECEIPTS = 16;

/** Replies with a ticket that came over the network. The control group posts it. */
export interface Received {
  type: "received";
  ticket: string;
  replies: { stamp: string; bytes: number; ageMs: number }[];
}

export type TrackerNotice =
  | Received
  | { type: "leave"; swarm: string }
  | { type: "publish" | "unpublish"; swarm: string; segment: string }
  | { type: "served"; swarm: string; segment: string; bytes: number; turn?: number }
  | { type: "fetched"; bytes: number; manifestBytes?: number }
  | { type: "signal"; to: string; data: unknown }
  | { type: "unpair"; peer: string; reason?: Complaint }
  | { type: "linked"; peer: string; rttMs: number; turn?: boolean }
  | { type: "status"; uplink: number; receiveOnly?: boolean };

/** How playback went since the last such report. It is posted, since a control viewer has no connection. */
export interface Experience {
  type: "experience";
  ticket: string;
  control?: boolean;
  startupMs?: number;
  playedMs: number;
  stalledMs: number;
  stalls: number;
  height: number;
  stuck?: Stuck;
}

/** Why a viewer has had no picture for 10 s. */
export type Stuck = "starting" | "stalled" | "failed";

export interface Description {
  swarm: string;
  segment: string;
  size: number;
  contentType: string;
  digests: string;
  file?: string;
  offset?: number;
  total?: number;
  durationMs?: number;
  keepMs?: number;
  prefix?: boolean;
}

export interface Found extends Description {
  type: "found";
  id: number;
  holders: string[];
  relays?: string[];
  next?: string[];
  single?: boolean;
}

export interface Miss {
  type: "miss";
  id: number;
  reason: string;
  /** The swarm in which the viewer is alone. */
  swarm?: string;
}

export interface Appoint extends Description {
  type: "appoint";
  parent?: string;
}

export interface Joined {
  type: "joined";
  id: number;
  swarm: string;
  expiresInMs: number;
  single?: boolean;
  iceServers?: RTCIceServer[];
}

export interface Paired {
  type: "paired";
  peer: string;
  swarm: string;
  offer?: boolean;
  single?: boolean;
}

export interface Welcome {
  type: "welcome";
  peer: string;
  stunPort?: number;
  iceServers: RTCIceServer[];
  limits: Limits;
  consent?: boolean;
  controlPercent?: number;
  fallbackOrigin?: string;
}

export type FromTracker =
  | Welcome
  | Found
  | Paired
  | Appoint
  | Joined
  | ({ type: "upcoming" } & Description)
  | { type: "appraised"; id: number; worth: number[] }
  | { type: "expiring"; swarm: string; expiresInMs: number }
  | { type: "left"; swarm: string; reason: string }
  | Miss
  | { type: "unpaired"; peer: string; swarm: string; reason: string }
  | { type: "signal"; from: string; data: unknown }
  | { type: "refused"; id?: number; request: string; reason: string; swarm?: string };

/** For each type of message, the fields that it must have and their kinds: "list", or what typeof says. */
export type Shapes = Record<string, Record<string, string>>;

const DESCRIPTION = { swarm: "string", segment: "string", size: "number", digests: "string" };
const TRACKER_SHAPES: Shapes = {
  welcome: { peer: "string", iceServers: "list", limits: "object" },
  joined: { id: "number", swarm: "string" },
  expiring: { swarm: "string" },
  left: { swarm: "string" },
  found: { ...DESCRIPTION, id: "number", holders: "list" },
  upcoming: DESCRIPTION,
  appoint: DESCRIPTION,
  appraised: { id: "number", worth: "list" },
  miss: { id: "number" },
  paired: { peer: "string", swarm: "string" },
  unpaired: { peer: "string", swarm: "string" },
  signal: { from: "string" },
  refused: { request: "string" },
};

const kindOf = (value: unknown) => (Array.isArray(value) ? "list" : value !== null && typeof value);

/** Gives nothing for text that is not a message of a known type with all its fields. */
export function parseShaped<Message>(text: string, shapes: Shapes): Message | undefined {
  try {
    const message = JSON.parse(text);
    const shape = Object.keys(shapes).includes(message.type) && shapes[message.type];
    const fits = ([field, kind]: [string, string]) => kindOf(message[field]) === kind;
    return shape && Object.entries(shape).every(fits) ? message : undefined;
  } catch {
    return undefined;
  }
}

export const parseFromTracker = (text: string) => parseShaped<FromTracker>(text, TRACKER_SHAPES);

export const encodeFromViewer = (message: TrackerNotice | Experience | (TrackerRequest & { id: number })) =>
  JSON.stringify(message);
