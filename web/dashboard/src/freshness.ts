// Says when the figures are old: after a request has failed, or once newer ones are overdue.
import { moment } from "./format";
import type { Report } from "./report";

/** How late a report may be. */
const GRACE_MS = 4000;
const DAY_MS = 86_400_000;

export class Freshness {
  private report?: Report;
  private receivedAtMs = 0;
  private dueAtMs = Number.POSITIVE_INFINITY;
  private failure?: string;

  /** A cache on the way may repeat an old report, which is then no news. */
  received(report: Report, nextInMs: number): void {
    if (report.time !== this.report?.time) this.receivedAtMs = Date.now();
    this.report = report;
    this.dueAtMs = this.receivedAtMs + nextInMs + GRACE_MS;
    this.failure = undefined;
  }

  failed(cause: string): void {
    this.failure = cause;
  }

  /** When the figures were true, if they are old. The clock is the wall's, which runs while a phone sleeps. */
  get asOf(): string | undefined {
    const isOld = this.failure !== undefined || Date.now() > this.dueAtMs;
    if (!this.report || !isOld) return undefined;
    const { time } = this.report;
    const day = new Date(time).toLocaleDateString("en", { month: "short", day: "numeric" });
    return Date.now() - this.receivedAtMs > DAY_MS / 2 ? `${day}, ${moment(time, 60)}` : moment(time, 1);
  }

  get warning(): string {
    const { asOf, failure } = this;
    const trouble = failure ? `No new figures from the edge: ${failure}. Trying again.` : "Waiting for new ones.";
    if (asOf) return `These figures are old, from ${asOf}. ${trouble}`;
    if (failure) return trouble;
    return this.report?.redis === "down" ? "Redis does not answer, so these figures are of this edge alone." : "";
  }

  /** The report as it stands now. In an old one no edge is known to be up, and all that was seen is longer ago. */
  aged(report: Report): Report {
    if (!this.asOf) return report;
    const time = new Date(Date.parse(report.time) + Date.now() - this.receivedAtMs).toISOString();
    return { ...report, time, edges: report.edges.map((edge) => ({ ...edge, up: false })) };
  }
}
