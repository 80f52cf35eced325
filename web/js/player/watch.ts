// A reply that the edge or a CDN gives a player directly: it is counted, timed, and copied for peers as it arrives.
import { addressOf } from "../core/address";
import { capture } from "../core/capture";
import { type Copy, Feed } from "../core/copy";
import type { Host } from "../core/host";
import { isGet, likeRequest, requestOf } from "../core/request";
import { now, sleep } from "../core/wait";
import { describe } from "../swarm/describe";
import { TRACKER_HEADER, trackerOf } from "../swarm/locate";
import type { Remote } from "../swarm/remote";
import type { Session } from "../swarm/session";
import type { Sessions } from "../swarm/sessions";
import { type Folder, TICKET_HEADER } from "../swarm/tickets";
import type { EdgeReply } from "./hooks";
import { looksLikeMedia } from "./outage";

/** The edge describes a segment once it has all of it, which takes this long behind a slow origin. */
const DESCRIBE_MS = 10_000;
/** By now a reply that was under way when the engine loaded is in Resource Timing. */
const TIMING_MS = 1000;

const MANIFEST_NAME = /^[^?#]*\.(m3u8|mpd)($|[?#;])/i;
const MANIFEST_TYPE = /mpegurl|dash\+xml/i;

/** Takes any reply. `known` is the copy that it should match, if the tracker has described it already. */
export async function watch(
  host: Host,
  sessions: Sessions | undefined,
  edgeReply: EdgeReply,
  known?: Copy,
): Promise<void> {
  const { url, status, headers } = edgeReply;
  if (headers.get(TICKET_HEADER)) return take(host, sessions?.at(trackerOf(edgeReply, host.src)), edgeReply, known);

  const hasContent = status === 200 || status === 206;
  if (!sessions || !url || !hasContent || headers.get(TRACKER_HEADER)) return;
  const { remote } = sessions;
  const isManifest = MANIFEST_NAME.test(url) || MANIFEST_TYPE.test(`${headers.get("content-type")}`);
  let reply = edgeReply;
  // Only a page with media that is not the edge's asks which media is remote.
  if (!remote.prefixes && (isManifest || looksLikeMedia(url))) {
    await remote.load();
    reply = { ...reply, source: undefined };
  }
  if (!remote.covers(url)) return;
  if (isManifest) remote.sawManifest(url, lengthOf(reply));
  else if (isGet(reply.request)) await take(host, sessions.at(remote.base), reply, known, remote);
}

const lengthOf = ({ headers }: EdgeReply) => Number(headers.get("content-length"));

/** Takes a segment that has a ticket, or else one that is `remote`. */
async function take(host: Host, session: Session | undefined, edgeReply: EdgeReply, known?: Copy, remote?: Remote) {
  const { url, status, headers, sentAtMs, source } = edgeReply;
  const request = likeRequest(requestOf(edgeReply.request), url);
  if (status !== 206) request.headers.delete("range");
  const declaredBytes = lengthOf(edgeReply);
  const entered = (async () => {
    if (!remote) return session?.tickets.accept(request, headers.get(TICKET_HEADER) as string);
    return session && (known ? session.tickets.folderOf(url) : remote.enter(session, request, declaredBytes));
  })();
  if (!isGet(edgeReply.request)) return;

  const announce = (bytes: number, whole: boolean) => {
    host.stats.edgeBytes += bytes;
    if (session) remote?.count(session, url, bytes);
    if (whole) host.emit("segment", { url, source: "edge", bytes, edgeBytes: bytes, peerBytes: 0 });
  };
  void entered.then((folder) => {
    if (folder && declaredBytes) folder.segmentBytes = declaredBytes;
  });
  if (!session || !source || declaredBytes > session.store.maxSegmentBytes) {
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

  const folder = await entered;
  const copy = known ?? (folder && (await describeUrgently(session, folder, request)));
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
