// A reply that the edge gives a player directly: it is counted, timed, and copied for peers while it arrives.
import { addressOf } from "../core/address";
import { capture } from "../core/capture";
import { type Copy, Feed } from "../core/copy";
import type { Host } from "../core/host";
import { likeRequest, requestOf } from "../core/request";
import { now, sleep } from "../core/wait";
import { describe } from "../swarm/describe";
import { trackerOf } from "../swarm/locate";
import type { Session } from "../swarm/session";
import type { Sessions } from "../swarm/sessions";
import { type Folder, TICKET_HEADER } from "../swarm/tickets";
import type { EdgeReply } from "./hooks";

/** The edge describes a segment once it has all of it, which takes this long behind a slow origin. */
const DESCRIBE_MS = 10_000;
/** By now a reply that was under way when the engine loaded is in Resource Timing. */
const TIMING_MS = 1000;

/** `known` is the copy that the reply should match, if the tracker has described it already. */
export async function watch(
  host: Host,
  sessions: Sessions | undefined,
  edgeReply: EdgeReply,
  known?: Copy,
): Promise<void> {
  const { url, status, headers, sentAtMs, source } = edgeReply;
  const session = sessions?.at(trackerOf(edgeReply, host.src));
  const asked = requestOf(edgeReply.request);
  const request = likeRequest(asked, url);
  if (status !== 206) request.headers.delete("range");
  const folder = session?.tickets.accept(request, headers.get(TICKET_HEADER) as string);
  if (asked.method !== "GET") return;

  const declaredBytes = Number(headers.get("content-length"));
  const announce = (bytes: number, whole: boolean) => {
    host.stats.edgeBytes += bytes;
    if (whole) host.emit("segment", { url, source: "edge", bytes, edgeBytes: bytes, peerBytes: 0 });
  };
  if (folder && declaredBytes) folder.segmentBytes = declaredBytes;
  if (!session || !folder || !source || declaredBytes > session.store.maxSegmentBytes) {
    announce(declaredBytes, true);
    if (session && !source) await timeAfterwards(session, url, declaredBytes);
    return;
  }

  // What arrives before the description waits for it.
  const early: Uint8Array[] = [];
  let sink = (chunk: Uint8Array) => void early.push(chunk);
  const headersAtMs = now();
  const captured = capture(source, session.store.maxSegmentBytes, (chunk) => sink(chunk)).then((result) => {
    announce(result.receivedBytes, result.whole);
    if (result.whole && !cameFromHttpCache(url)) session.timed(sentAtMs, headersAtMs, result.receivedBytes);
  });

  const described = known ? undefined : await describeUrgently(session, folder, request);
  const copy = known ?? described;
  const feed = copy && new Feed(copy, "played");
  sink = (chunk) => void feed?.write(chunk);
  early.splice(0).forEach(sink);
  // The HTTP cache may have had an older version: then no block matches, and nothing is kept.
  if (feed) await session.fills.work(copy, () => captured.then(() => feed.settle()));
  // What peers sent of it was not played.
  copy?.takeTally();
  if (copy) session.played(copy, folder);
}

async function describeUrgently(session: Session, folder: Folder, request: Request): Promise<Copy | undefined> {
  const address = addressOf(request);
  await session.tickets.settled(folder);
  if (!address || folder.swarms.size === 0) return undefined;
  return (await describe(session, folder, request, address, { urgent: true, untilMs: now() + DESCRIBE_MS }))?.copy;
}

const timingOf = (url: string) => performance.getEntriesByName(url).pop() as PerformanceResourceTiming | undefined;

function cameFromHttpCache(url: string): boolean {
  const timing = timingOf(url);
  return timing?.transferSize === 0 && timing.decodedBodySize > 0;
}

/** The first segment may be the only one that the edge ever sends this viewer. */
async function timeAfterwards(session: Session, url: string, bytes: number): Promise<void> {
  await sleep(TIMING_MS);
  const timing = timingOf(url);
  if (timing?.transferSize) session.timed(timing.requestStart, timing.responseStart, bytes, timing.responseEnd);
}
