// Test streams. A 160x90 picture padded to a constant 1.5 Mbit/s has a real bitrate and costs almost nothing to decode.
import { execFile } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync } from "node:fs";
import { mkdir, mkdtemp, readdir, readFile, rename, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

export const REPOSITORY = fileURLToPath(new URL("../../../", import.meta.url));
export const SEGMENT_SECONDS = 2;
export const PARTS_PER_SEGMENT = 5;
export const QUALITIES_KBPS = [400, 800, 1500];

const CACHE = join(REPOSITORY, ".cache", "streams");

const picture = (kbps, i) =>
  `-map 0:v -b:v:${i} ${kbps}k -minrate:v:${i} ${kbps}k -maxrate:v:${i} ${kbps}k -bufsize:v:${i} ${kbps}k`;
const PICTURE = picture(1500, 0);
const SOUND = "-map 1:a -c:a aac -aac_coder fast -b:a 96k";

const HLS = `-f hls -hls_time ${SEGMENT_SECONDS} -hls_playlist_type vod`;
const DASH = `-f dash -seg_duration ${SEGMENT_SECONDS}`;
const CMAF = `${DASH} -hls_playlist 1 -hls_master_name index.m3u8
  -init_seg_name init$RepresentationID$.mp4 -media_seg_name r$RepresentationID$-seg$Number$.m4s`;

/** What ffmpeg is told, how long the stream is unless its name says, and what is done before and after. */
const RECIPES = {
  ts: { seconds: 160, args: `${PICTURE} ${HLS} -hls_segment_filename seg%d.ts index.m3u8` },
  fmp4: { seconds: 160, args: `${PICTURE} ${HLS} -hls_segment_type fmp4 -hls_segment_filename seg%d.m4s index.m3u8` },
  dash: { seconds: 160, args: `${PICTURE} ${DASH} -init_seg_name init.mp4 -media_seg_name seg$Number$.m4s index.mpd` },
  tsranges: { args: `${PICTURE} ${HLS} -hls_flags single_file -hls_segment_filename all.ts index.m3u8` },
  aes: {
    args: `${PICTURE} ${HLS} -hls_key_info_file key.txt -hls_segment_filename seg%d.ts index.m3u8`,
    before: addKey,
  },
  // The next three have both index.m3u8 and index.mpd, which list the same bytes.
  ranges: { args: `${PICTURE} -movflags dash+global_sidx+frag_keyframe+skip_trailer all.mp4`, after: listRanges },
  cmaf: { args: `${PICTURE} ${SOUND} ${CMAF} index.mpd` },
  abr: { args: `${QUALITIES_KBPS.map(picture).join(" ")} ${CMAF} -adaptation_sets id=0,streams=v index.mpd` },
  parts: {
    seconds: 100,
    args: `${PICTURE} -f hls -hls_time ${SEGMENT_SECONDS / PARTS_PER_SEGMENT} -hls_flags split_by_time
      -hls_list_size 0 -hls_segment_type fmp4 -hls_segment_filename part%d.m4s parts.m3u8`,
    after: joinParts,
  },
};

/** Live streams, and the recipes whose files they list as time passes. See live.js. */
export const LIVE = { live: "ts", livedash: "dash", lowlatency: "parts" };

const folders = new Map();

/**
 * Returns the folder of a stream's files, which are encoded on first use.
 * @param {string} stream A recipe or a live stream, and perhaps its length in seconds: "ts", "abr-120", "live-1900".
 */
export function encodedStream(stream) {
  if (!folders.has(stream)) folders.set(stream, encode(stream));
  return folders.get(stream);
}

async function encode(stream) {
  const [kind, length] = stream.split("-");
  const name = LIVE[kind] ?? kind;
  const recipe = RECIPES[name];
  if (!recipe) throw new Error(`no test stream "${stream}": want one of ${Object.keys({ ...RECIPES, ...LIVE })}`);
  const seconds = Number(length ?? recipe.seconds ?? 60);
  const args = `-v error -f lavfi -i testsrc2=size=160x90:rate=15 -f lavfi -i anoisesrc=r=48000:a=0.1:seed=1
    -t ${seconds} -pix_fmt yuv420p -c:v libx264 -preset ultrafast
    -x264-params nal-hrd=cbr:keyint=${15 * SEGMENT_SECONDS}:scenecut=0 ${recipe.args}`.split(/\s+/);
  const version = createHash("sha256").update(`${args} ${recipe.before} ${recipe.after}`).digest("hex").slice(0, 8);
  const folder = join(CACHE, `${name}-${version}`);
  if (existsSync(folder)) return folder;

  await mkdir(CACHE, { recursive: true });
  const draft = await mkdtemp(`${folder}-draft-`);
  try {
    await recipe.before?.(draft);
    await promisify(execFile)("ffmpeg", args, { cwd: draft });
    await recipe.after?.(draft, seconds);
    await rename(draft, folder);
  } catch (error) {
    await rm(draft, { recursive: true, force: true });
    if (!existsSync(folder)) throw new Error(`ffmpeg with libx264 is needed to make a test stream: ${error.message}`);
  }
  return folder;
}

async function addKey(folder) {
  await writeFile(join(folder, "secret.key"), "0123456789abcdef");
  await writeFile(join(folder, "key.txt"), "secret.key\nsecret.key\n");
}

/** Writes an HLS playlist of byte ranges and an MPD with a SegmentBase, both from the file's own sidx box. */
async function listRanges(folder, seconds) {
  const file = await readFile(join(folder, "all.mp4"));
  let sidxAt = 0;
  while (file.toString("latin1", sidxAt + 4, sidxAt + 8) !== "sidx") sidxAt += file.readUInt32BE(sidxAt);
  const mediaAt = sidxAt + file.readUInt32BE(sidxAt);

  const lines = ["#EXTM3U", "#EXT-X-VERSION:7", `#EXT-X-TARGETDURATION:${SEGMENT_SECONDS}`];
  lines.push(`#EXT-X-MAP:URI="all.mp4",BYTERANGE="${sidxAt}@0"`);
  // A version 1 box has 40 bytes before its references, which take 12 each.
  for (let reference = sidxAt + 40, offset = mediaAt; reference < mediaAt; reference += 12) {
    const length = file.readUInt32BE(reference);
    lines.push(`#EXTINF:${SEGMENT_SECONDS},`, `#EXT-X-BYTERANGE:${length}@${offset}`, "all.mp4");
    offset += length;
  }
  await writeFile(join(folder, "index.m3u8"), `${lines.join("\n")}\n#EXT-X-ENDLIST\n`);
  await writeFile(
    join(folder, "index.mpd"),
    `<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" profiles="urn:mpeg:dash:profile:isoff-on-demand:2011" type="static"
  mediaPresentationDuration="PT${seconds}S" minBufferTime="PT2S">
<Period><AdaptationSet contentType="video" mimeType="video/mp4">
<Representation id="0" codecs="avc1.42c014" bandwidth="1500000" width="160" height="90">
<BaseURL>all.mp4</BaseURL>
<SegmentBase indexRange="${sidxAt}-${mediaAt - 1}"><Initialization range="0-${sidxAt - 1}"/></SegmentBase>
</Representation></AdaptationSet></Period></MPD>\n`,
  );
}

/** A low-latency segment is its parts, end to end. */
async function joinParts(folder) {
  const count = (await readdir(folder)).filter((name) => /^part\d/.test(name)).length;
  for (let segment = 0; (segment + 1) * PARTS_PER_SEGMENT <= count; segment++) {
    const part = (_, i) => readFile(join(folder, `part${segment * PARTS_PER_SEGMENT + i}.m4s`));
    const parts = await Promise.all(Array.from({ length: PARTS_PER_SEGMENT }, part));
    await writeFile(join(folder, `seg${segment}.m4s`), Buffer.concat(parts));
  }
}

/** Where the file is for /media/<stream>/<name>. */
export async function fileAt(path) {
  const [, , stream, name] = path.split("/");
  return join(await encodedStream(stream), name);
}
