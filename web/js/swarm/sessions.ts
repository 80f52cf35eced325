// One session for each tracker that the page's media names. To the page they look like one.
import type { Host, State } from "../core/host";
import { Remote } from "./remote";
import { Session } from "./session";

const MAX_SESSIONS = 4;

/** The page is shown the first of these that any session is in. */
const STATES: State[] = ["connected", "awaiting-consent", "control", "connecting", "disconnected", "idle"];

export class Sessions {
  readonly remote: Remote;

  /** By the folder of their tracker's routes, the one that was used longest ago first. */
  private readonly all = new Map<string, Session>();
  /** The session with the page's own site, if the script comes from there. */
  private readonly home?: Session;

  constructor(
    private readonly host: Host,
    private readonly mayLink: () => Promise<unknown>,
  ) {
    const own = new URL(".", host.src);
    this.remote = new Remote(host.fetch, own.href);
    // Another origin's tracker wants to see a ticket first.
    if (own.origin === location.origin) this.home = this.at(own.href);
  }

  at(base: string): Session {
    const { all, home, remote } = this;
    const session =
      all.get(base) ??
      new Session(this.host, new URL(base), {
        home,
        remote: base === remote.base ? remote : undefined,
        mayLink: this.mayLink,
        changed: () => this.show(),
        count: () => this.inUse().length || 1,
      });
    all.delete(base);
    all.set(base, session);
    const oldest = [...all.values()].find((each) => each !== home);
    if (oldest && all.size > MAX_SESSIONS) {
      all.delete(oldest.base.href);
      oldest.close();
    }
    return session;
  }

  /** The session that has had a ticket from this URL's folder, or else one on its origin. */
  of(href: string): Session | undefined {
    const all = [...this.all.values()];
    const { origin } = new URL(href);
    return all.find(({ tickets }) => tickets.folderOf(href)) ?? all.find(({ base }) => base.origin === origin);
  }

  each(action: (session: Session) => void): void {
    // The others go by what the page's own site says.
    for (const session of new Set([this.home, ...this.all.values()])) if (session) action(session);
  }

  private inUse(): Session[] {
    return [...this.all.values()].filter(({ tickets }) => tickets.inUse);
  }

  private show(): void {
    const { host } = this;
    const all = [...this.all.values()];
    const inUse = this.inUse();
    // A page's own site may serve no media, and then its tracker says nothing of sharing.
    const shown = inUse.length ? inUse : all;
    const state = STATES.find((state) => shown.some((session) => session.state === state));
    if (state && host.stats.state !== "disabled") host.setState(state);
    const peers = all.reduce((sum, { openLinks }) => sum + openLinks, 0);
    if (peers !== host.stats.peers) host.emit("peers", { peers });
    host.stats.peers = peers;
  }
}
