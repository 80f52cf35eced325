// Why a stream does not play, in words for its viewer.

export interface Problem {
  title: string;
  cure: string;
  /** Another try cannot help. */
  final?: boolean;
}

export const PROBLEMS = {
  unreachable: { title: "The site cannot be reached", cure: "Check your connection." },
  sandboxed: {
    title: "This frame may not load the stream",
    cure: "Add allow-same-origin to the sandbox attribute of the iframe.",
    final: true,
  },
  redirected: {
    title: "This path leads to another site",
    cure: "This page plays only this site’s own streams. If the site has a login, sign in first.",
  },
  webPage: {
    title: "This is a web page, not a stream",
    cure: "Give the path of an HLS playlist, which usually ends in .m3u8. If the site has a login, sign in first.",
  },
  dash: {
    title: "This page cannot play DASH",
    cure: "It plays HLS. Give the stream’s .m3u8 if it has one. On the site’s own pages, dash.js and Shaka Player share DASH too.",
    final: true,
  },
  blobBlocked: {
    title: "This site’s policy forbids the player",
    cure: "Its operator can add blob: to media-src in the Content Security Policy.",
    final: true,
  },
  noHls: {
    title: "This browser cannot play HLS",
    cure: "It has neither Media Source Extensions nor an HLS player of its own. Try another browser.",
    final: true,
  },
  noPlayer: {
    title: "This site has no player for this browser",
    cure: "The browser cannot play HLS by itself. The site’s operator can build with “make build”, or set player_script.",
    final: true,
  },
  playerBlocked: {
    title: "The player did not load",
    cure: "A content blocker may have stopped hls.js, or the site’s player_script may be wrong.",
  },
  unplayable: {
    title: "This browser cannot play this file",
    cure: "It is no video, is damaged, or has a codec that the browser lacks. An HLS stream with H.264 and AAC plays everywhere.",
  },
  badPlaylist: {
    title: "The playlist is empty or damaged",
    cure: "If the stream is live, it may not have begun. “caddy peeredge inspect” tells the site’s operator more.",
  },
} satisfies Record<string, Problem>;

/** `what` is the thing that was asked for. A status of 0 means that no reply could be read. */
export function problemOfStatus(status: number, what: "stream" | "part of the stream"): Problem {
  if (status < 400) return PROBLEMS.unreachable;
  if (status === 401 || status === 403) {
    return {
      title: `The site refuses this ${what} (${status})`,
      cure: "You may need to sign in, or the link may have expired.",
    };
  }
  if (status === 404 || status === 410) {
    return {
      title: `This ${what} was not found (${status})`,
      cure: "Check the path and its letter case. A live stream may have ended, or not begun.",
    };
  }
  return { title: `The site could not send this ${what} (${status})`, cure: "The fault may pass in a moment." };
}
