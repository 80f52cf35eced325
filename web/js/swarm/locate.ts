// Which tracker a reply belongs to. A ticket is good only at the site that issued it.

export const TRACKER_HEADER = "peeredge-tracker";

/** The folder of the tracker's routes, which is always on the reply's own origin. `src` is the script's URL. */
export function trackerOf({ url, headers }: { url: string; headers: Pick<Headers, "get"> }, src: string): string {
  const { origin } = new URL(url);
  const own = new URL(".", src);
  const base = new URL(origin);
  // Earlier releases name no tracker.
  base.pathname = headers.get(TRACKER_HEADER) ?? (origin === own.origin ? own.pathname : "/.peeredge/");
  return base.href;
}
