// The path of a player's request: classify it, describe it, obtain it, respond. Whatever cannot or need not involve
// peers is left to the browser, and only watched.
import { type Address, addressOf } from "../core/address";
import { BLOCK_BYTES, type Copy } from "../core/copy";
import { type Need, patienceMs } from "../core/decide";
import { edgeMs } from "../core/pace";
import { resolveRange } from "../core/range";
import { type FetchArguments, isPlainGet, requestOf, urlOf } from "../core/request";
import { now, sleep, unlessAborted } from "../core/wait";
import type { Description } from "../protocol/wire";
import { type Described, describe } from "../swarm/describe";
import type { DownloadOptions } from "../swarm/download";
import type { Session } from "../swarm/session";
import { Sessions } from "../swarm/sessions";
import type { Folder } from "../swarm/tickets";
import { OVERDUE_MS } from "../swarm/tracker";
import { bufferMs, firstPicture, scriptedMedia } from "./buffer";
import type { EdgeReply, Engine, PlayerHost } from "./hooks";
import { fromOrigin, looksLikeMedia, Outage } from "./outage";
import { Receipts } from "./receipts";
import { reply } from "./reply";
import { watch } from "./watch";
import { emulateXhr } from "./xhr";

/** With the edge down, peers get this long: nothing better is on offer. */
const OUTAGE_PATIENCE_MS = 3000;

/** A request that the engine answers. */
interface Plan {
  session: Session;
  request: Request;
  startedAtMs: number;
}

/** One for a segment that is held already, or that may wait for peers. */
interface SegmentPlan extends Plan {
  folder: Folder;
  address: Address;
  need: Need;
}

type Answer = (request: Request) => Promise<Response>;

export class Viewer implements Engine {
  private sessions?: Sessions;
  private readonly outage = new Outage();
  private readonly host: PlayerHost;
  private readonly receipts: Receipts;

  constructor(host: PlayerHost) {
    this.receipts = new Receipts(host, (url, received) => this.sessions?.of(url)?.tracker.tell(received));
    this.host = { ...host, fetch: this.receipts.fetch };
  }

  start(): void {
    this.sessions ??= new Sessions(this.host, firstPicture);
    this.sessions.each((session) => session.open());
  }

  stop(): void {
    this.sessions?.each((session) => session.close());
    this.sessions = undefined;
  }

  linkChanged(): void {
    this.sessions?.each((session) => session.reportStatus());
  }

  fetch(args: FetchArguments): Promise<Response> | undefined {
    return this.choose(args, (session) => this.classify(session, args, 0))?.(requestOf(args));
  }

  send(xhr: XMLHttpRequest, args: FetchArguments): boolean {
    const isBinary = /^(arraybuffer|blob)$/.test(xhr.responseType);
    if (!isBinary && !/^(text)?$/.test(xhr.responseType)) return false;
    const answer = this.choose(args, (session) => (isBinary ? this.classify(session, args, xhr.timeout) : undefined));
    if (answer) emulateXhr(xhr, this.host.emulated, (signal) => answer(requestOf(args, { signal })));
    return !!answer;
  }

  readonly watch = (edgeReply: EdgeReply): void => {
    this.receipts.watch(edgeReply.request, edgeReply, edgeReply.sentAtMs);
    void watch(this.host, this.sessions, edgeReply);
  };

  private choose(args: FetchArguments, classify: (session: Session) => Answer | undefined): Answer | undefined {
    const session = this.sessions?.of(urlOf(args));
    if (!session) return undefined;
    const { tracker, fallbackOrigin, mesh } = session;
    if (tracker.unhealthy) return fallbackOrigin || mesh.size > 0 ? this.withFallback(session, args) : undefined;
    // An edge that falls silent closes no socket, so a request that hangs may be the first sign.
    return classify(session) ?? (fallbackOrigin ? this.withFallback(session, args) : undefined);
  }

  /** Gives nothing for a request that should go to the edge at once, or that is not for a segment. */
  private classify(session: Session, args: FetchArguments, timeoutMs: number): Answer | undefined {
    const folder = session.tickets.folderOf(urlOf(args));
    if (!folder || !isPlainGet(args)) return undefined;
    const startedAtMs = now();
    folder.usedAtMs = startedAtMs;
    if (!session.tracker.responsive) return undefined;

    // Any range of a file that is held whole can be cut from it, even one that has no address of its own.
    const asked = addressOf(requestOf(args));
    const { url } = asked ?? requestOf(args);
    const held = session.heldAt(asked ?? { url });
    const address = held && !held.description.total ? { url } : asked;
    if (!address) return undefined;
    const hasPeers = [...folder.swarms.keys()].some((swarm) => session.mesh.peersOf(swarm).length > 0);
    const mayGetPeers = folder.swarms.size === 0 && folder.joining > 0;
    if (!held && !hasPeers && !mayGetPeers) return undefined;

    const buffer = bufferMs(scriptedMedia(), startedAtMs);
    const need = {
      bufferMs: buffer,
      edgeMs: edgeMs(session.pace, folder.segmentBytes),
      timeoutMs,
      hidden: document.hidden,
    };
    if (!held && !patienceMs(need)) return undefined;
    return (request) => this.answer({ session, request, startedAtMs, folder, address, need });
  }

  private withFallback(session: Session, args: FetchArguments): Answer | undefined {
    const url = urlOf(args);
    const isMedia = session.tickets.folderOf(url) || looksLikeMedia(url);
    if (!isMedia || new URL(url).origin !== session.base.origin || !isPlainGet(args)) return undefined;
    return (request) => this.fromEdgeOrElse({ session, request, startedAtMs: now() });
  }

  private fromEdgeOrElse(plan: Plan, copy?: Copy): Promise<Response> {
    const otherwise = async () => ((await plan.session.tracker.answers()) ? undefined : this.withoutEdge(plan));
    return unlessAborted(this.outage.survive(this.fromEdge(plan, copy), otherwise), plan.request.signal);
  }

  private async answer(plan: SegmentPlan): Promise<Response> {
    const described = await unlessAborted(
      this.describe(plan).catch(() => undefined),
      plan.request.signal,
    );
    if (!described) return this.fromEdgeOrElse(plan);
    const { session, request, startedAtMs, need } = plan;
    const { found, copy } = described;
    // The size was a guess until now: sound and picture may take turns in one folder.
    const known = { edgeMs: edgeMs(session.pace, found.size), durationMs: found.durationMs ?? 0 };
    const deadlineMs = startedAtMs + patienceMs({ ...need, ...known });
    // Peers may wait for this viewer's copy from here on, whichever way it comes.
    return session.fills.work(copy, async () => {
      const options = { swarm: found.swarm, holders: found.holders, relays: found.relays, deadlineMs };
      const shared = await unlessAborted(this.obtain(plan, found, copy, options), request.signal);
      return shared ?? this.fromEdgeOrElse(plan, copy);
    });
  }

  private async describe({ session, request, folder, address, startedAtMs, need }: SegmentPlan) {
    const untilMs = startedAtMs + patienceMs(need);
    const roundTripMs = OVERDUE_MS + 2 * session.pace.latencyMs;
    const ask = async (): Promise<Described | undefined> => {
      const isSingle = [...folder.swarms.values()].includes(true);
      if (isSingle && !(await session.tickets.authorize(request))) return undefined;
      if (isSingle) await session.tickets.settled(folder);
      return describe(session, folder, request, address, { untilMs });
    };
    // An urgent request is here because its segment is probably held, which is worth one round trip.
    const giveUp = async () => {
      do await sleep(untilMs > now() ? Math.min(roundTripMs, untilMs - now()) : roundTripMs);
      while (session.tracker.responsive && now() + 1 < untilMs);
      return undefined;
    };
    return Promise.race([ask(), giveUp()]);
  }

  /**
   * No reply is promised before peers have done what they can. Until then the edge can still give its own, and a
   * player that saw a slow peer's first block would give up on the quality.
   */
  private async obtain(
    plan: Plan,
    description: Description,
    copy: Copy,
    options: DownloadOptions,
  ): Promise<Response | undefined> {
    const { session, request } = plan;
    const { fills } = session;
    const range = request.headers.get("range");
    const { size, offset = 0, total = size } = description;
    const span = range === null ? undefined : resolveRange(range, total);
    const { start, end } = span ?? { start: 0, end: total };
    const isUnsatisfiable = range !== null && !span;
    if (isUnsatisfiable || start < offset || end > offset + size) return undefined;

    const aborter = new AbortController();
    const cancel = () => aborter.abort();
    const { signal } = aborter;
    request.signal.addEventListener("abort", cancel);
    const fromPeers = copy.complete || fills.fromPeers(copy, { ...options, signal });
    const filled = fills.work(copy, async () => {
      await fromPeers;
      // With nothing from peers, the player's own request goes to the edge, and the player gets that very reply.
      if (!copy.complete && !copy.empty && !signal.aborted) await fills.fromEdge(copy, request, signal);
    });
    await fromPeers;
    await Promise.race([filled, copy.upTo(Math.min(size, BLOCK_BYTES))]);
    if (!copy.has(0)) return undefined;

    const { pace } = session;
    const latestMs = Math.max(options.deadlineMs, now());
    const fromMs = Math.max(plan.startedAtMs, now() - pace.latencyMs);
    const dueAtMs = (bytes: number) => Math.min(latestMs, fromMs + edgeMs(pace, bytes));
    const supply = { upTo: (end: number) => copy.upTo(end), cancel };
    const onDelivered = (bytes: number) => this.delivered(plan, description, copy, bytes);
    return reply({ request, description, span, supply, dueAtMs, onDelivered });
  }

  private delivered({ session, request }: Plan, { swarm, segment }: Description, copy: Copy, bytes: number): void {
    const { stats, emit } = this.host;
    const { edge: edgeBytes, peer, turn } = copy.takeTally();
    const peerBytes = peer + turn;
    stats.peerBytes += peerBytes;
    stats.turnBytes += turn;
    const source = peerBytes ? (edgeBytes ? "mixed" : "peer") : edgeBytes ? "edge" : "memory";
    emit("segment", { url: request.url, source, bytes, edgeBytes, peerBytes });
    if (peerBytes) session.tracker.tell({ type: "served", swarm, segment, bytes: peerBytes, turn: turn || undefined });
    session.played(copy, session.tickets.folderOf(request.url));
  }

  private async fromEdge({ request }: Plan, copy?: Copy): Promise<Response> {
    const sentAtMs = now();
    const source = await this.host.fetch(request);
    const { url, status, headers } = source;
    const edgeReply = { request: [request] as FetchArguments, url, status, headers, sentAtMs, source };
    void watch(this.host, this.sessions, edgeReply, url === request.url ? copy : undefined);
    return source;
  }

  /** Peers for what was described before the edge went down, and the origin for the rest. */
  private async withoutEdge(plan: Plan): Promise<Response | undefined> {
    const { session, request } = plan;
    const { fills, fallbackOrigin } = session;
    const address = addressOf(request);
    const description = address && session.descriptions.recall(address);
    const copy = description && session.store.open(description);
    if (copy) {
      const options = { swarm: description.swarm, deadlineMs: now() + OUTAGE_PATIENCE_MS, signal: request.signal };
      // A reply that broke off halfway could not be finished from the edge.
      await fills.work(copy, () => fills.fromPeers(copy, options));
      if (copy.complete) return this.obtain(plan, description, copy, options);
    }
    if (!fallbackOrigin || this.sessions?.remote.covers(request.url)) return undefined;
    const direct = await fromOrigin(this.host.fetch, fallbackOrigin, request);
    // The edge may yet answer, and its word counts for more than the origin's refusal.
    if (!direct.ok) return undefined;
    if (copy) void fills.copyOf(copy, direct.clone());
    return direct;
  }
}
