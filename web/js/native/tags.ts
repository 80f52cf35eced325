// The few tags of an HLS playlist that keep it with the browser's own player.

/** hls.js decrypts AES-128 with a plain key by itself. Any other key is for a content decryption module. */
export function needsEme(playlist: string): boolean {
  return (playlist.match(/^#EXT-X-(SESSION-)?KEY:.*/gm) ?? []).some((tag) => {
    // A URI may hold anything, so it goes first.
    const attributes = tag.replace(/URI="[^"]*"/, "");
    const isPlain = /METHOD=(NONE|AES-128)\s*(,|$)/.test(attributes);
    return !isPlain || /KEYFORMAT="(?!identity")/.test(attributes);
  });
}

export const offersSubtitles = (playlist: string): boolean =>
  /^#EXT-X-MEDIA:.*TYPE=(SUBTITLES|CLOSED-CAPTIONS)/m.test(playlist);
