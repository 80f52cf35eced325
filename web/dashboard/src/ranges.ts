// Finds the range that has something to show.
import { fetchReport, RANGES, type Range, type Report } from "./report";

const NAMES = Object.keys(RANGES) as Range[];

/** A seed's download is traffic too, though nobody played it. */
export const hasTraffic = ({ streams, total }: Report) => streams.length > 0 || total.playedBytes > 0;

/** The longest range, up to a day if that has any traffic, that has clearly more to show than the next shorter one. */
export async function firstRange(): Promise<Range> {
  const [live, hour, day] = await Promise.all([fetchReport("live"), fetchReport("hour"), fetchReport("day")]);
  if (!hasTraffic(day)) return (await rangeWithTraffic(day)) ?? "live";
  if (showsMore(day, hour)) return "day";
  return showsMore(hour, live) ? "hour" : "live";
}

/** The two were read a moment apart, so they may differ a little. */
const showsMore = (long: Report, short: Report) =>
  !hasTraffic(short) || long.total.playedBytes > 1.05 * short.total.playedBytes;

/** For an empty report: the shortest longer range that is not empty. */
export async function rangeWithTraffic({ range }: Report): Promise<Range | undefined> {
  if (range === "month" || !hasTraffic(await fetchReport("month"))) return undefined;
  for (const longer of NAMES.slice(NAMES.indexOf(range) + 1, -1)) {
    if (hasTraffic(await fetchReport(longer))) return longer;
  }
  return "month";
}
