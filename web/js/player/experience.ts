// Tells the edge how playback goes, alike for viewers with peers and for the control group. Nothing is sent unless
// the tracker has put this viewer in one of the two.
import type { Host, State } from "../core/host";
import { requestOf } from "../core/request";
import { now } from "../core/wait";
import { encodeFromViewer, type Stuck } from "../protocol/wire";
import { trackerOf } from "../swarm/locate";
import { exchangeTicket, expiryMs, TICKET_HEADER } from "../swarm/ticketrequests";
import { isScripted, scriptedMedia } from "./buffer";
import type { EdgeReply } from "./hooks";
import { noTotals, Playback } from "./playback";
import { StuckWatch } from "./stuck";

/** The time between reports doubles from the first to the last. */
const FIRST_GAP_MS = 4000;
const LAST_GAP_MS = 60_000;
const EVENTS =
  "loadstart canplaythrough play playing pause waiting seeking seeked ended emptied error resize timeupdate".split(" ");

export class Reporter {
  private readonly playbacks = new WeakMap<HTMLMediaElement, Playback>();
  private totals = noTotals();
  /** Empty until a segment has come, and missing once peers are off. */
  private ticket?: string = "";
  /** Where the ticket is good. */
  private tracker?: string;
  private exchangeAtMs = 0;
  private group?: "peers" | "control";
  private gapMs = FIRST_GAP_MS;
  private dueAtMs = now() + FIRST_GAP_MS;

  /** `askedAtMs` is when the page asked for its first manifest. */
  constructor(
    private readonly host: Host,
    askedAtMs: number,
  ) {
    this.find(askedAtMs);
    // These events do not bubble, and those in a shadow tree are found with the next ticket.
    for (const type of ["loadstart", "play"]) addEventListener(type, () => this.find(now()), true);
    addEventListener("pagehide", () => this.flush());
    document.addEventListener("visibilitychange", () => document.hidden && this.flush());
  }

  enter(state: State): void {
    if (state === "connected") this.group = "peers";
    else if (state === "control") this.group = "control";
    else if (state === "disabled" || state === "awaiting-consent") this.forget();
  }

  /** Keeps the ticket that lasts longest, since a cache repeats old ones. */
  readonly watch = (reply: Pick<EdgeReply, "url" | "headers"> & Partial<EdgeReply>): void => {
    const ticket = reply.headers.get(TICKET_HEADER);
    if (!ticket) return;
    const tracker = trackerOf(reply, this.host.src);
    if (tracker !== this.tracker || expiryMs(ticket) >= expiryMs(this.ticket)) this.ticket = ticket;
    this.tracker = tracker;
    this.find(now());
    // The control group has no tracker to tell it that its tickets are old.
    const isOld = expiryMs(this.ticket) < Date.now() + LAST_GAP_MS;
    if (this.group === "control" && isOld && reply.request && now() >= this.exchangeAtMs) {
      this.exchangeAtMs = now() + LAST_GAP_MS / 2;
      void exchangeTicket(this.host.fetch, requestOf(reply.request), ticket).then((own) => {
        if (own && tracker === this.tracker) this.ticket = own;
      });
    }
  };

  private forget(): void {
    this.group = undefined;
    this.totals = noTotals();
  }

  private find(wantedAtMs: number): void {
    for (const media of scriptedMedia()) if (!this.playbacks.has(media)) this.follow(media, wantedAtMs);
  }

  private follow(media: HTMLMediaElement, wantedAtMs: number): void {
    // The first frame may have come before the engine did.
    const { played } = media;
    const firstFrameAtMs = now() - (played.length ? (played.end(0) - played.start(0)) * 1000 : 0);
    const playback = new Playback(media, firstFrameAtMs, wantedAtMs);
    this.playbacks.set(media, playback);
    playback.observe(this.totals, firstFrameAtMs);
    const count = () => {
      const isOut = /^(disabled|awaiting-consent)$/.test(this.host.stats.state);
      if (isOut) this.forget();
      playback.observe(isOut || !isScripted(media) ? noTotals() : this.totals, now());
    };
    const watch = new StuckWatch(media, playback, (stuck) => {
      count();
      // A hidden page may be kept from loading, and nobody is looking at it.
      if (!document.hidden) this.send(stuck);
    });
    watch.observe(now());
    const observe = ({ type }: Event) => {
      const emptied = type === "emptied";
      if (emptied) playback.restart(now());
      count();
      watch.observe(now(), emptied);
      // The next ticket may be for another stream.
      if (now() >= this.dueAtMs || emptied || type === "ended") this.send();
    };
    for (const type of EVENTS) media.addEventListener(type, observe);
  }

  /** A viewer who gives up during a stall has had no event since it began. */
  private flush(): void {
    for (const media of this.group ? scriptedMedia() : []) this.playbacks.get(media)?.observe(this.totals, now());
    this.send();
  }

  private send(stuck?: Stuck): void {
    const { ticket, group, host } = this;
    const { startupMs, playedMs, stalledMs, stalls, pictureMs, heightMs } = this.totals;
    const hasNews = stuck || startupMs || playedMs + stalledMs >= 1;
    if (ticket === undefined || !group || host.stats.state === "disabled" || !hasNews) return;
    this.totals = noTotals();
    this.gapMs = Math.min(2 * this.gapMs, LAST_GAP_MS);
    this.dueAtMs = now() + this.gapMs;
    const body = encodeFromViewer({
      type: "experience",
      ticket,
      control: group === "control" || undefined,
      startupMs,
      playedMs: Math.round(playedMs),
      stalledMs: Math.round(stalledMs),
      stalls,
      height: Math.round(heightMs / (pictureMs || 1)),
      stuck,
    });
    // The site's login may cover this path too, so the cookies go along.
    const init: RequestInit = { method: "POST", body, mode: "no-cors", credentials: "include", keepalive: true };
    const stopIfOff = ({ status }: Response) => {
      // A reload has turned peers off, so no further ticket will come.
      if (status === 404) this.ticket = undefined;
    };
    host.fetch(new URL("report", this.tracker ?? host.src), init).then(stopIfOff, () => {});
  }
}
