// The connection to the tracker: it reconnects, keeps to the message rate, and matches replies to requests.
import type { Address } from "../core/address";
import { backOffMs } from "../core/decide";
import type { State } from "../core/host";
import { now, sleep } from "../core/wait";
import {
  DEFAULT_LIMITS,
  encodeFromViewer,
  type Found,
  type FromTracker,
  type Intent,
  MAX_LOOKUP_URL_BYTES,
  type Miss,
  parseFromTracker,
  SUBPROTOCOL,
  TICKET_PROTOCOL,
  type TrackerNotice,
  type TrackerRequest,
} from "../protocol/wire";

/** With a reply this late, no request waits for the tracker. */
export const OVERDUE_MS = 500;
/** With a reply or the welcome this late, the connection is dead. */
const DEAD_MS = 10_000;
const MAX_QUEUED_MESSAGES = 1024;
/** The first wait before asking again about a segment that the edge is still fetching. */
const PENDING_RETRY_MS = 25;

export interface TrackerListener {
  message(message: FromTracker): void;
  state(state: State): void;
  /** Whether a URL is on a CDN. */
  isRemote?(url: string): boolean | undefined;
  /** Gets the ticket that the handshake must show, if it must show one. */
  pass?(): Promise<string | undefined> | undefined;
}

interface Pending {
  askedAtMs: number;
  resolve(reply?: FromTracker): void;
}

export class Tracker {
  limits = DEFAULT_LIMITS;

  private socket?: WebSocket;
  /** Stands for one try at a connection, from before its socket until its end. */
  private attempt?: object;
  private welcomedAtMs?: number;
  private failures = 0;
  private failed = false;
  private retryTimer?: number;
  private flushTimer?: number;
  private lastId = 0;
  private readonly pending = new Map<number, Pending>();
  private queue: string[] = [];
  private tokens = 0;
  private tokensAtMs = 0;

  constructor(
    readonly url: URL,
    private readonly listener: TrackerListener,
  ) {}

  get connected(): boolean {
    return this.welcomedAtMs !== undefined;
  }

  get connecting(): boolean {
    return !!this.attempt && !this.connected;
  }

  get responsive(): boolean {
    const [oldest] = this.pending.values();
    const isOverdue = !!oldest && now() - oldest.askedAtMs >= OVERDUE_MS;
    return this.connected && !isOverdue;
  }

  /** The tracker is part of the edge, so this is the first sign that the edge may be down. */
  get unhealthy(): boolean {
    return this.connected ? !this.responsive : this.failed;
  }

  /** Tells a slow edge from one that is gone. */
  async answers(): Promise<boolean> {
    if (this.unhealthy) return false;
    if (!this.connected) return true;
    return !!(await Promise.race([this.ask({ type: "lookup", url: "/" }), sleep(OVERDUE_MS)]));
  }

  /** Does nothing while connected or backing off. */
  connect(): void {
    if (this.attempt || this.retryTimer) return;
    const attempt = {};
    this.attempt = attempt;
    this.listener.state("connecting");
    setTimeout(() => this.attempt === attempt && !this.connected && this.fail(), DEAD_MS);
    const pass = this.listener.pass?.();
    if (!pass) this.open();
    pass?.then(
      (ticket) => this.attempt === attempt && this.open(ticket),
      () => this.attempt === attempt && this.fail(),
    );
  }

  private open(ticket?: string): void {
    let socket: WebSocket;
    try {
      socket = new WebSocket(this.url, ticket ? [SUBPROTOCOL, TICKET_PROTOCOL + ticket] : SUBPROTOCOL);
    } catch {
      // Some browsers throw when the page's policy forbids the connection.
      this.fail();
      return;
    }
    this.socket = socket;
    socket.onmessage = ({ data }) => this.receive(data);
    // Without a ticket there is nothing to come back for, until the next one arrives.
    socket.onclose = ({ reason }) => (reason === "no-ticket" ? this.close() : this.fail());
  }

  close(state: State = "idle"): void {
    if (this.socket) {
      this.socket.onmessage = this.socket.onclose = null;
      this.socket.close();
    }
    clearTimeout(this.retryTimer);
    this.socket = this.attempt = this.welcomedAtMs = this.retryTimer = undefined;
    this.queue = [];
    for (const { resolve } of this.pending.values()) resolve();
    this.pending.clear();
    this.listener.state(state);
  }

  tell(notice: TrackerNotice): void {
    this.enqueue(encodeFromViewer(notice));
  }

  /** Resolves to nothing if the connection ends first. */
  ask(request: TrackerRequest): Promise<FromTracker | undefined> {
    return new Promise((resolve) => {
      if (!this.connected) return resolve(undefined);
      const id = ++this.lastId;
      this.pending.set(id, { askedAtMs: now(), resolve });
      this.enqueue(encodeFromViewer({ ...request, id }));
      setTimeout(() => this.pending.has(id) && this.fail(), DEAD_MS);
    });
  }

  async lookUp(address: Address, intent?: Intent, untilMs?: number): Promise<Found | undefined> {
    const reply = await this.find(address, intent, untilMs);
    return reply?.type === "found" ? reply : undefined;
  }

  /** Asks again, until `untilMs`, while the edge is fetching the segment. */
  async find({ url: href, ...range }: Address, intent?: Intent, untilMs = 0): Promise<Found | Miss | undefined> {
    const { origin, pathname, search } = new URL(href);
    const url = (this.listener.isRemote?.(href) ? origin : "") + pathname + search;
    if (url.length > MAX_LOOKUP_URL_BYTES) return undefined;
    for (let waitMs = PENDING_RETRY_MS; ; waitMs *= 1.6) {
      const reply = (await this.ask({ type: "lookup", url, ...range, ...intent })) as Found | Miss | undefined;
      if (reply?.type !== "miss" || reply.reason !== "pending" || now() + waitMs > untilMs) return reply;
      await sleep(waitMs);
    }
  }

  private fail(): void {
    this.failed = true;
    if (now() - (this.welcomedAtMs ?? Infinity) > DEAD_MS) this.failures = 0;
    this.close("disconnected");
    this.retryTimer = setTimeout(
      () => {
        this.retryTimer = undefined;
        this.connect();
      },
      backOffMs(this.failures++, Math.random()),
    );
  }

  private receive(data: unknown): void {
    const message = typeof data === "string" ? parseFromTracker(data) : undefined;
    if (!message) return;
    if (message.type === "welcome") {
      this.failed = false;
      this.limits = { ...DEFAULT_LIMITS, ...message.limits };
      this.welcomedAtMs = now();
      this.tokensAtMs = -Infinity;
    }
    if ("id" in message && message.id) {
      this.pending.get(message.id)?.resolve(message);
      this.pending.delete(message.id);
    }
    this.listener.message(message);
  }

  private enqueue(text: string): void {
    if (this.connected && this.queue.length < MAX_QUEUED_MESSAGES) this.queue.push(text);
    this.flush();
  }

  /** Allows half the burst that the tracker does, since the network may bunch messages up. */
  private flush(): void {
    const rate = this.limits.messagesPerSecond;
    const nowMs = now();
    this.tokens = Math.min(rate, this.tokens + ((nowMs - this.tokensAtMs) * rate) / 1000);
    this.tokensAtMs = nowMs;
    for (const text of this.queue.splice(0, Math.floor(this.tokens))) {
      this.socket?.send(text);
      this.tokens--;
    }
    clearTimeout(this.flushTimer);
    if (this.queue.length) this.flushTimer = setTimeout(() => this.flush(), 1000 / rate);
  }
}
