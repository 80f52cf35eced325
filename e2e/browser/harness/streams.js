// Test streams. A 160x90 picture padded to a constant 1.5 Mbit/s has a real bitrate and costs almost nothing to decode.
import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { mkdir, mkdtemp, rename, rm } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

export const REPOSITORY = fileURLToPath(new URL("../../../", import.meta.url));
export const SEGMENT_SECONDS = 2;

const CACHE = join(REPOSITORY, ".cache", "streams");

const HLS = `-f hls -hls_time ${SEGMENT_SECONDS} -hls_playlist_type vod`;
const MUXERS = {
  ts: `${HLS} -hls_segment_type mpegts -hls_segment_filename seg%d.ts index.m3u8`,
  fmp4: `${HLS} -hls_segment_type fmp4 -hls_segment_filename seg%d.m4s index.m3u8`,
  dash: `-f dash -seg_duration ${SEGMENT_SECONDS} -init_seg_name init.mp4 -media_seg_name seg$Number$.m4s index.mpd`,
};

export const FORMATS = Object.keys(MUXERS);

/**
 * Returns a folder with index.m3u8 or index.mpd, and its segments. It is encoded on first use.
 * @param {{format: "ts" | "fmp4" | "dash", seconds?: number}} options
 */
export async function encodedStream({ format, seconds = 160 }) {
  const args = `-v error -f lavfi -i testsrc2=size=160x90:rate=15 -t ${seconds} -pix_fmt yuv420p
    -c:v libx264 -preset ultrafast -b:v 1500k -minrate 1500k -maxrate 1500k -bufsize 1500k
    -x264-params nal-hrd=cbr:keyint=${15 * SEGMENT_SECONDS}:scenecut=0 ${MUXERS[format]}`.split(/\s+/);
  const folder = join(CACHE, `${format}-${createHash("sha256").update(args.join(" ")).digest("hex").slice(0, 8)}`);
  if (existsSync(folder)) return folder;

  await mkdir(CACHE, { recursive: true });
  const draft = await mkdtemp(`${folder}-draft-`);
  try {
    await promisify(execFile)("ffmpeg", args, { cwd: draft });
    await rename(draft, folder);
  } catch (error) {
    await rm(draft, { recursive: true, force: true });
    if (!existsSync(folder)) throw new Error(`ffmpeg with libx264 is needed to make a test stream: ${error.message}`);
  }
  return folder;
}
