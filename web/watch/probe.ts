// Finds out what a path holds from its first bytes, since names and content types are often wrong.
import { PROBLEMS, type Problem, problemOfStatus } from "./problems";

const ENOUGH_CHARACTERS = 2048;

/** A `file` is for the browser to play, if it can. */
export type Kind = "hls" | "file";

function classify(opening: string, contentType: string): Kind | Problem {
  const text = opening.trimStart();
  if (text.startsWith("#EXTM3U")) return "hls";
  if (text.startsWith("<") && /<(\w+:)?MPD[\s>]/.test(text)) return PROBLEMS.dash;
  if (/^<(!doctype html|html)/i.test(text) || /html/i.test(contentType)) return PROBLEMS.webPage;
  if (/dash\+xml/i.test(contentType)) return PROBLEMS.dash;
  return /mpegurl/i.test(contentType) ? PROBLEMS.badPlaylist : "file";
}

async function openingOf({ body }: Response): Promise<string> {
  if (!body) return "";
  const reader = body.getReader();
  const decoder = new TextDecoder();
  let text = "";
  while (text.length < ENOUGH_CHARACTERS) {
    const { done, value } = await reader.read();
    if (done) return text;
    text += decoder.decode(value.subarray(0, ENOUGH_CHARACTERS), { stream: true });
  }
  await reader.cancel();
  return text;
}

/** A failed fetch does not say whether it met a redirect. */
async function whyItFailed(url: string): Promise<Problem> {
  if (origin === "null") return PROBLEMS.sandboxed;
  const reply = await fetch(url, { mode: "same-origin", redirect: "manual" }).catch(() => undefined);
  void reply?.body?.cancel();
  return reply?.type === "opaqueredirect" ? PROBLEMS.redirected : PROBLEMS.unreachable;
}

export async function probe(url: string): Promise<Kind | Problem> {
  try {
    // In this mode the browser follows no redirect off the site.
    const reply = await fetch(url, { mode: "same-origin" });
    if (!reply.ok) return problemOfStatus(reply.status, "stream");
    return classify(await openingOf(reply), reply.headers.get("content-type") ?? "");
  } catch {
    return whyItFailed(url);
  }
}
