// Every choice between a peer and the edge, as pure functions of state and a clock.

/** Buffer that is never spent on waiting: the player still has to parse and append the segment. */
const SAFETY_MS = 700;
/** A shorter wait would end before a peer could answer. */
const MIN_PATIENCE_MS = 150;
/** How much later than the edge a peer may be. Beyond it, players lower the quality or give up on the request. */
const MAX_DELAY_MS = 3000;
/** Time for a claim to cross one that a peer made at the same moment. */
export const CLAIM_GRACE_MS = 40;
/** A peer that sends nothing for this long is not coming back in time. */
const SILENCE_MS = 1500;
/** A transfer's rate says little before this: a new link is still in slow start. */
const WARM_UP_MS = 1000;

/** How long a request may depend on peers. Zero means that it is urgent. */
export function patienceMs(request: { bufferMs: number; edgeMs: number; timeoutMs: number }): number {
  const fallbackMs = 2 * request.edgeMs;
  const patience = Math.min(
    request.bufferMs - SAFETY_MS - fallbackMs,
    MAX_DELAY_MS + fallbackMs,
    request.timeoutMs ? request.timeoutMs / 2 - fallbackMs : Infinity,
  );
  return patience >= MIN_PATIENCE_MS ? patience : 0;
}

export interface Candidate {
  peer: string;
  /** "soon" is a link that is still connecting, or a peer that has just said that it is busy. */
  ready: "now" | "soon" | "no";
  holds: boolean;
  /** It has said that it is fetching the segment from the edge. */
  fetching: boolean;
  /** Orders the holders that are ready: lower is better. */
  cost: number;
}

export interface Situation {
  self: string;
  candidates: Candidate[];
  nowMs: number;
  deadlineMs: number;
  /** Whether this viewer could pass the segment on, and may say so. */
  mayClaim: boolean;
  claimedAtMs?: number;
}

export type Step = { do: "pull"; peer: string } | { do: "wait" | "claim" | "hold-claim" | "edge" };

export function nextStep({ self, candidates, nowMs, deadlineMs, mayClaim, claimedAtMs }: Situation): Step {
  if (nowMs >= deadlineMs) return { do: "edge" };
  const usable = candidates.filter(({ ready }) => ready !== "no");
  const [best] = usable.filter(({ holds, ready }) => holds && ready === "now").sort((a, b) => a.cost - b.cost);
  if (best) return { do: "pull", peer: best.peer };

  // Of claims that crossed, the lowest peer id stands, so that exactly one of those viewers goes to the edge.
  const outranks = ({ peer }: Candidate) => claimedAtMs === undefined || peer < self;
  if (usable.some((other) => other.holds || (other.fetching && outranks(other)))) return { do: "wait" };

  if (!mayClaim || !usable.some(({ ready }) => ready === "now")) return { do: "edge" };
  if (claimedAtMs === undefined) return { do: "claim" };
  return { do: nowMs - claimedAtMs < CLAIM_GRACE_MS ? "hold-claim" : "edge" };
}

export interface Progress {
  startedAtMs: number;
  heardAtMs: number;
  receivedBytes: number;
  remainingBytes: number;
}

/** Whether to stop waiting for a transfer from a peer. */
export function isTooSlow(progress: Progress, nowMs: number, deadlineMs: number): boolean {
  if (progress.remainingBytes === 0) return false;
  if (nowMs >= deadlineMs || nowMs - progress.heardAtMs >= SILENCE_MS) return true;
  const elapsedMs = nowMs - progress.startedAtMs;
  if (elapsedMs < WARM_UP_MS || progress.receivedBytes === 0) return false;
  return nowMs + (progress.remainingBytes * elapsedMs) / progress.receivedBytes > deadlineMs;
}

/** The wait before reconnecting. `random` is in [0, 1), and spreads the viewers of an edge that has restarted. */
export function backOffMs(failures: number, random: number): number {
  return Math.min(30_000, 1000 * 2 ** failures) * (0.5 + random);
}
