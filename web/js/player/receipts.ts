// Tells the tracker of each segment that came over the network. A CDN in front of the edge sends bytes that the edge
// never sees, and only their tickets give them away.
import type { Host } from "../core/host";
import { type FetchArguments, isGet, urlOf } from "../core/request";
import { now } from "../core/wait";
import { encodeFromViewer, MAX_RECEIPTS, type Received, STAMP_LENGTH } from "../protocol/wire";
import { trackerOf } from "../swarm/locate";
import { TICKET_HEADER } from "../swarm/tickets";
import type { EdgeReply } from "./hooks";

const GAP_MS = 1000;
/** The control group has no connection, and pays a request for each report. */
const CONTROL_GAP_MS = 15_000;
const MAX_WAITING = 200;

interface Reply {
  url: string;
  ticket: string;
  tracker: string;
  atMs: number;
}

export class Receipts {
  private replies: Reply[] = [];
  /** Only Resource Timing knows how much of a body came, and whether the browser's own cache had it. */
  private timings: PerformanceResourceTiming[] = [];
  private timer?: number;

  constructor(
    private readonly host: Host,
    private readonly tell: (url: string, received: Received) => void,
  ) {
    new PerformanceObserver((list) => {
      const bodies = (list.getEntries() as PerformanceResourceTiming[]).filter((timing) => timing.encodedBodySize);
      this.timings = [...this.timings, ...bodies].slice(-MAX_WAITING);
      this.schedule();
    }).observe({ type: "resource", buffered: true });
    addEventListener("pagehide", () => this.send());
  }

  /** For the engine's own requests. */
  readonly fetch = async (...request: FetchArguments): Promise<Response> => {
    const atMs = now();
    const reply = await this.host.fetch(...request);
    this.watch(request, reply, atMs);
    return reply;
  };

  watch(request: FetchArguments, reply: Pick<EdgeReply, "url" | "headers">, atMs: number): void {
    const ticket = reply.headers.get(TICKET_HEADER);
    if (!ticket || !isGet(request)) return;
    const added = { url: urlOf(request), ticket, tracker: trackerOf(reply, this.host.src), atMs };
    this.replies = [...this.replies, added].slice(-MAX_WAITING);
    this.schedule();
  }

  private schedule(): void {
    this.timer ??= setTimeout(() => this.send(), this.host.stats.state === "control" ? CONTROL_GAP_MS : GAP_MS);
  }

  private send(): void {
    const { host, timings } = this;
    const { state } = host.stats;
    this.timer = undefined;
    if (state === "disabled" || state === "awaiting-consent") this.replies = [];
    if (state !== "connected" && state !== "control") {
      if (this.replies.length) this.schedule();
      return;
    }

    const batches: (Reply & Pick<Received, "replies">)[] = [];
    this.replies = this.replies.filter((reply) => {
      const i = timings.findIndex(({ name }) => name === reply.url);
      const [timing] = i < 0 ? [] : timings.splice(i, 1);
      if (timing && timing.transferSize >= timing.encodedBodySize) {
        let batch = batches.at(-1);
        if (batch?.tracker !== reply.tracker || batch.replies.length === MAX_RECEIPTS) {
          batch = { ...reply, replies: [] };
          batches.push(batch);
        }
        const stamp = reply.ticket.slice(0, STAMP_LENGTH);
        batch.replies.push({ stamp, bytes: timing.encodedBodySize, ageMs: Math.round(now() - reply.atMs) });
      }
      return !timing;
    });
    for (const { url, tracker, ticket, replies } of batches) {
      const received: Received = { type: "received", ticket, replies };
      const body = encodeFromViewer(received);
      const init: RequestInit = { method: "POST", body, mode: "no-cors", credentials: "include", keepalive: true };
      if (state === "connected") this.tell(url, received);
      else host.fetch(new URL("report", tracker), init).catch(() => {});
    }
  }
}
