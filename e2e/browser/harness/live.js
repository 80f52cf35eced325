// A live packager: it lists the files of an encoded stream as their time comes, and has none of them before.
import { setTimeout as sleep } from "node:timers/promises";
import { PARTS_PER_SEGMENT, SEGMENT_SECONDS } from "./streams.js";

const SEGMENT_MS = 1000 * SEGMENT_SECONDS;
const PART_MS = SEGMENT_MS / PARTS_PER_SEGMENT;
const SEGMENTS_WITH_PARTS = 4;

const numbers = (from, to) => Array.from({ length: to - from }, (_, i) => from + i);

/** One live stream. It begins with a full window. */
export class Broadcast {
  constructor(kind, windowSegments) {
    this.kind = kind;
    this.windowSegments = windowSegments;
    this.startMs = Date.now() - windowSegments * SEGMENT_MS;
  }

  /** How many pieces of this duration are complete. */
  complete(durationMs = SEGMENT_MS) {
    return Math.floor((Date.now() - this.startMs) / durationMs);
  }

  /** Whether a file exists. A request for a part that is hinted at waits for it. */
  async has(name) {
    const [, piece, number] = name.match(/^(seg|part)(\d+)\./) ?? [];
    if (piece === "part") return this.#awaitPart(Number(number));
    return !piece || number - (this.kind === "livedash" ? 1 : 0) < this.complete();
  }

  async manifest(query) {
    if (this.kind === "livedash") return this.#mpd();
    if (query.has("_HLS_msn")) {
      const part = Math.min(Number(query.get("_HLS_part") ?? PARTS_PER_SEGMENT - 1), PARTS_PER_SEGMENT);
      await this.#awaitPart(query.get("_HLS_msn") * PARTS_PER_SEGMENT + part);
    }
    return `#EXTM3U\n#EXT-X-TARGETDURATION:${SEGMENT_SECONDS}\n${this.#playlist().join("\n")}\n`;
  }

  async #awaitPart(number) {
    if (number > this.complete(PART_MS) + 2 * PARTS_PER_SEGMENT) return false;
    while (number >= this.complete(PART_MS)) await sleep(this.startMs + (number + 1) * PART_MS - Date.now());
    return true;
  }

  #playlist() {
    const parts = this.complete(PART_MS);
    const end = Math.floor(parts / PARTS_PER_SEGMENT);
    const first = end - this.windowSegments;
    const sequence = `#EXT-X-MEDIA-SEQUENCE:${first}`;
    const entry = (segment, extension) => `#EXTINF:${SEGMENT_SECONDS},\nseg${segment}.${extension}`;
    if (this.kind === "live") return [sequence, ...numbers(first, end).map((segment) => entry(segment, "ts"))];

    const partsOf = (segment) =>
      numbers(segment * PARTS_PER_SEGMENT, Math.min(parts, (segment + 1) * PARTS_PER_SEGMENT)).map((part) => {
        const independent = part % PARTS_PER_SEGMENT ? "" : ",INDEPENDENT=YES";
        return `#EXT-X-PART:DURATION=${PART_MS / 1000},URI="part${part}.m4s"${independent}`;
      });
    return [
      "#EXT-X-VERSION:9",
      `#EXT-X-SERVER-CONTROL:CAN-BLOCK-RELOAD=YES,PART-HOLD-BACK=${(3 * PART_MS) / 1000}`,
      `#EXT-X-PART-INF:PART-TARGET=${PART_MS / 1000}`,
      sequence,
      '#EXT-X-MAP:URI="init.mp4"',
      `#EXT-X-PROGRAM-DATE-TIME:${new Date(this.startMs + first * SEGMENT_MS).toISOString()}`,
      ...numbers(first, end).flatMap((segment) => [
        ...(segment >= end - SEGMENTS_WITH_PARTS ? partsOf(segment) : []),
        entry(segment, "m4s"),
      ]),
      ...partsOf(end),
      `#EXT-X-PRELOAD-HINT:TYPE=PART,URI="part${parts}.m4s"`,
    ];
  }

  #mpd() {
    const start = new Date(this.startMs).toISOString();
    return `<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" profiles="urn:mpeg:dash:profile:isoff-live:2011" type="dynamic"
  availabilityStartTime="${start}" publishTime="${start}" minimumUpdatePeriod="PT${SEGMENT_SECONDS}S"
  timeShiftBufferDepth="PT${this.windowSegments * SEGMENT_SECONDS}S" minBufferTime="PT${SEGMENT_SECONDS}S"
  suggestedPresentationDelay="PT${4 * SEGMENT_SECONDS}S" maxSegmentDuration="PT${SEGMENT_SECONDS}S">
<Period id="0" start="PT0S"><AdaptationSet contentType="video" mimeType="video/mp4">
<SegmentTemplate timescale="1000" duration="${SEGMENT_MS}" startNumber="1" initialization="init.mp4" media="seg$Number$.m4s"/>
<Representation id="0" codecs="avc1.42c014" bandwidth="1500000" width="160" height="90"/>
</AdaptationSet></Period>
<UTCTiming schemeIdUri="urn:mpeg:dash:utc:http-iso:2014" value="/time"/></MPD>\n`;
  }
}
