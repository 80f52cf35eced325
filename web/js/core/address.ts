// Where a segment is, for this viewer: its own URL, with its own tokens, and perhaps a range of that file.
import type { Description } from "../protocol/wire";

export interface Address {
  url: string;
  offset?: number;
  /** Without it, the range runs to the end of the file. */
  length?: number;
}

/** Gives nothing for a Range header that no manifest would have led to. */
export function addressOf({ url, headers }: Request): Address | undefined {
  const range = headers.get("range");
  if (range === null) return { url };
  const [, first, last] = /^bytes=(\d{1,15})-(\d{0,15})$/.exec(range) ?? [];
  if (!first) return undefined;
  const offset = Number(first);
  if (!last) return { url, offset };
  return Number(last) < offset ? undefined : { url, offset, length: Number(last) + 1 - offset };
}

export function addressAt(url: string, { offset = 0, total, size }: Description): Address {
  return total ? { url, offset, length: size } : { url };
}

export function rangeHeader({ offset, length }: Address): Record<string, string> {
  return offset === undefined ? {} : { range: `bytes=${offset}-${length ? offset + length - 1 : ""}` };
}

/** The parameters of a query as they were written, without CMCD, which differs in each request. */
const parametersOf = (query: string) => query.split("&").filter((pair) => pair && !/^CMCD=/i.test(pair));

/** One spelling for all that decode alike, since a player that adds CMCD may encode the whole query anew. */
const reencoded = (parameter: string) => `${new URLSearchParams(parameter)}`;

const nameOf = (parameter: string) => reencoded(parameter).split("=")[0];

/** The URL that this viewer's player would use for `file`, going by its latest one in the same swarm. */
export function compose(file: string, latestUrl: string): string {
  const url = new URL(latestUrl);
  const [name = "", ...query] = file.split("?");
  const given = parametersOf(query.join("?"));
  const own = parametersOf(url.search.slice(1)).filter((pair) => !given.map(nameOf).includes(nameOf(pair)));
  url.pathname = url.pathname.replace(/[^/]*$/, () => name);
  url.search = [...given, ...own].join("&");
  url.hash = "";
  return url.href;
}

export function sameQuery(a: string, b: string): boolean {
  const [first, second] = [a, b].map((url) => parametersOf(new URL(url).search.slice(1)).map(reencoded).sort().join());
  return first === second;
}

export function sameUrl(a: string, b: string): boolean {
  const [first, second] = [a, b].map((url) => url.split(/[?#]/)[0]);
  return first === second && sameQuery(a, b);
}
