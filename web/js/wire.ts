// The messages between a viewer and the tracker, as docs/protocol.md defines them.

export const SUBPROTOCOL = "peeredge.v1";

export interface Limits {
  uploads: number;
  links: number;
  memoryBytes: number;
  messagesPerSecond: number;
}

/** In force until the tracker's welcome. */
export const DEFAULT_LIMITS: Limits = { uploads: 5, links: 20, memoryBytes: 128 << 20, messagesPerSecond: 100 };

export const MAX_LOOKUP_URL_BYTES = 4096;

export type Question =
  { type: "join"; ticket: string } | { type: "lookup"; url: string; offset?: number; length?: number };

export type Statement =
  | { type: "leave"; swarm: string }
  | { type: "publish" | "unpublish"; swarm: string; segment: string }
  | { type: "served"; swarm: string; segment: string; bytes: number }
  | { type: "signal"; to: string; data: unknown }
  | { type: "unpair"; peer: string };

export interface Found {
  type: "found";
  id: number;
  swarm: string;
  segment: string;
  size: number;
  contentType: string;
  digests: string;
  holders: string[];
  single?: boolean;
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
}

export type FromTracker =
  | Welcome
  | Found
  | Paired
  | { type: "joined"; id: number; swarm: string; expiresInMs: number; single?: boolean }
  | { type: "expiring"; swarm: string; expiresInMs: number }
  | { type: "left"; swarm: string; reason: string }
  | { type: "miss"; id: number; reason: string }
  | { type: "unpaired"; peer: string; swarm: string; reason: string }
  | { type: "signal"; from: string; data: unknown }
  | { type: "refused"; id?: number; request: string; reason: string };

/** For each type of message, the fields that it must have and their kinds: "list", or what typeof says. */
export type Shapes = Record<string, Record<string, string>>;

const TRACKER_SHAPES: Shapes = {
  welcome: { peer: "string", iceServers: "list", limits: "object" },
  joined: { id: "number", swarm: "string" },
  expiring: { swarm: "string" },
  left: { swarm: "string" },
  found: { id: "number", swarm: "string", segment: "string", size: "number", digests: "string", holders: "list" },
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

export const encodeFromViewer = (message: Statement | (Question & { id: number })) => JSON.stringify(message);
