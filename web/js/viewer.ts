// The path of a player's request: classify it, describe it, obtain it, respond. Whatever cannot or need not involve
// peers is left to the browser, and only watched.
import { BLOCK_BYTES } from "./assembly";
import { bufferMs, scriptedMedia } from "./buffer";
import { capture } from "./capture";
import { patienceMs } from "./decide";
import { Download } from "./download";
import { ASSUMED_PACE, edgeMs, withSample } from "./pace";
import { resolveRange } from "./range";
import { reply, type Supply } from "./reply";
import { isPlainGet, requestOf, urlOf } from "./request";
import type { Engine, FetchArguments, Seam, Sighting } from "./seam";
import { Session } from "./session";
import { standIn } from "./standin";
import { OVERDUE_MS } from "./tracker";
import { now, sleep, unlessAborted } from "./wait";
import type { Found } from "./wire";

/** A request that may wait for peers. */
interface Plan {
  session: Session;
  request: Request;
  /** Its ticket must be for this very segment. */
  single: boolean;
  startedAtMs: number;
  deadlineMs: number;
}

export class Viewer implements Engine {
  private session?: Session;
  private pace = ASSUMED_PACE;

  constructor(private readonly seam: Seam) {}

  start(): void {
    this.session ??= new Session(this.seam);
  }

  stop(): void {
    this.session?.close();
    this.session = undefined;
  }

  fetch(args: FetchArguments): Promise<Response> | undefined {
    const plan = this.classify(args, 0);
    return plan && this.answer(plan);
  }

  send(xhr: XMLHttpRequest, args: FetchArguments): boolean {
    const plan = /^(arraybuffer|blob)$/.test(xhr.responseType) && this.classify(args, xhr.timeout);
    if (!plan) return false;
    standIn(xhr, this.seam.standIns, (signal) => this.answer({ ...plan, request: requestOf(args, { signal }) }));
    return true;
  }

  readonly sight = (sighting: Sighting): void => {
    // Tickets are good only at the edge that issued them, and the tracker is at the script's.
    if (new URL(sighting.url).origin !== new URL(this.seam.src).origin) return;
    const { method, headers, credentials, referrer, referrerPolicy } = requestOf(sighting.request);
    const request = new Request(sighting.url, { headers, credentials, referrer, referrerPolicy });
    const folder = this.session?.tickets.accept(request, sighting.headers.get("peeredge-ticket") as string);
    if (method !== "GET") return;
    const declaredBytes = Number(sighting.headers.get("content-length"));
    if (folder && declaredBytes) folder.segmentBytes = declaredBytes;
    void this.watch(sighting, declaredBytes);
  };

  /** Gives nothing for a request that should go to the edge at once, or that is not for a segment. */
  private classify(args: FetchArguments, timeoutMs: number): Plan | undefined {
    const { session } = this;
    const folder = session?.tickets.folderOf(urlOf(args));
    if (!session || !folder || !isPlainGet(args)) return undefined;
    const request = requestOf(args);
    const startedAtMs = now();
    folder.usedAtMs = startedAtMs;
    if (!session.tracker.responsive || folder.swarms.size === 0) return undefined;

    const single = [...folder.swarms.values()].includes(true);
    const hasPeers = [...folder.swarms.keys()].some((swarm) => session.mesh.peersOf(swarm).length > 0);
    const wantsPeers = hasPeers && !request.headers.has("range");
    if (!wantsPeers && !session.store.holdsUrl(request.url)) return undefined;

    const buffer = bufferMs(scriptedMedia());
    const patience = patienceMs({ bufferMs: buffer, edgeMs: edgeMs(this.pace, folder.segmentBytes), timeoutMs });
    if (patience) return { session, request, single, startedAtMs, deadlineMs: startedAtMs + patience };

    // Peers that are in less of a hurry can wait for this copy.
    if (wantsPeers && !single) {
      void session.tracker.lookUp(request.url).then((found) => found && session.offers.claim(request.url, found));
    }
    return undefined;
  }

  private async answer(plan: Plan): Promise<Response> {
    const { request } = plan;
    const obtained = this.describe(plan).then((found) => found && this.obtain(plan, found));
    const shared = await unlessAborted(
      obtained.catch(() => undefined),
      request.signal,
    );
    return shared ?? this.fromEdge(plan);
  }

  private async describe({ session, request, single, deadlineMs }: Plan): Promise<Found | undefined> {
    const inTime = <T>(promise: Promise<T>) =>
      Promise.race([promise, sleep(Math.min(deadlineMs - now(), OVERDUE_MS + 2 * this.pace.latencyMs))]);
    if (single && !(await inTime(session.tickets.authorize(request)))) return undefined;
    const found = await inTime(session.tracker.lookUp(request.url));
    if (!found) return undefined;
    session.tickets.place(request, found.swarm);
    return found.size > 0 && found.size <= session.store.maxSegmentBytes ? found : undefined;
  }

  /** No reply is promised before its first block is verified: until then, the edge can still give its own. */
  private async obtain(plan: Plan, found: Found): Promise<Response | undefined> {
    const { session, request, deadlineMs } = plan;
    const held = session.store.get(found.segment);
    if (held) {
      session.offers.keep(request.url, found, held.bytes);
      return this.respond(plan, found, { upTo: async () => held.bytes, cancel() {} });
    }
    if (request.headers.has("range")) return undefined;

    const { tracker, mesh, offers } = session;
    const onEdgeBytes = (bytes: number) => {
      this.seam.stats.edgeBytes += bytes;
    };
    const around = { self: tracker.self, mesh, offers, fetch: this.seam.fetch, onEdgeBytes };
    const download = new Download(around, request, found, deadlineMs);
    if (!(await download.upTo(Math.min(found.size, BLOCK_BYTES)))) return undefined;
    return this.respond(plan, found, download, download);
  }

  private async respond(plan: Plan, found: Found, supply: Supply, download?: Download): Promise<Response | undefined> {
    const { session, request, startedAtMs, deadlineMs } = plan;
    const { swarm, segment, size, contentType } = found;
    const range = request.headers.get("range");
    const span = range === null ? undefined : resolveRange(range, size);
    if (range !== null && !span) return undefined;

    const { pace, seam } = this;
    const dueAtMs = (bytes: number) => Math.min(deadlineMs, startedAtMs + edgeMs(pace, bytes));
    const onDelivered = (bytes: number) => {
      const { peerBytes = 0, edgeBytes = 0 } = download ?? {};
      const source = !download ? "memory" : edgeBytes ? "mixed" : "peer";
      seam.stats.peerBytes += peerBytes;
      seam.emit("segment", { url: request.url, source, bytes, edgeBytes, peerBytes });
      if (peerBytes) session.tracker.tell({ type: "served", swarm, segment, bytes: peerBytes });
    };
    return reply({ request, size, contentType, span, supply, dueAtMs, onDelivered });
  }

  private async fromEdge({ session, request }: Plan): Promise<Response> {
    const sentAtMs = now();
    let ticketed = false;
    try {
      const source = await this.seam.fetch(request);
      const { url, status, headers } = source;
      ticketed = headers.has("peeredge-ticket");
      if (ticketed) this.sight({ request: [request], url, status, headers, sentAtMs, source });
      return source;
    } finally {
      if (!ticketed) session.offers.release(request.url);
    }
  }

  /** Counts a reply from the edge, learns the edge's pace from it, and keeps its bytes. */
  private async watch({ url, status, sentAtMs, source }: Sighting, declaredBytes: number): Promise<void> {
    const { session, seam } = this;
    const maxBytes = session?.store.maxSegmentBytes ?? 0;
    const headersAtMs = now();
    const captured = session && source && declaredBytes <= maxBytes ? await capture(source, maxBytes) : undefined;
    const edgeBytes = captured?.receivedBytes ?? declaredBytes;
    seam.stats.edgeBytes += edgeBytes;
    if (!captured || captured.bytes) {
      seam.emit("segment", { url, source: "edge", bytes: edgeBytes, edgeBytes, peerBytes: 0 });
    }
    if (captured?.bytes && !cameFromHttpCache(url)) {
      const sample = { latencyMs: headersAtMs - sentAtMs, bytes: edgeBytes, transferMs: now() - headersAtMs };
      this.pace = withSample(this.pace, sample);
    }
    if (captured?.bytes && status === 200) await session?.offers.checkAndKeep(url, captured.bytes);
    session?.offers.release(url);
  }
}

function cameFromHttpCache(url: string): boolean {
  const timing = performance.getEntriesByName(url).pop() as PerformanceResourceTiming | undefined;
  return timing?.transferSize === 0 && timing.decodedBodySize > 0;
}
