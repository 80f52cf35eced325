// hls.js with the same settings for every entrant. With ?rival it has p2p-media-loader's mixin, as that project
// documents. It runs after the browser tests' record.js, and adds to `record`.
const rival = settings.rival && (await import("p2p-media-loader-hlsjs"));
const Player = rival ? rival.HlsJsP2PEngine.injectMixin(Hls) : Hls;

const player = new Player({
  // The worker empties the buffers that the rival goes on to share.
  enableWorker: false,
  maxBufferLength: Number(settings.buffer),
  maxMaxBufferLength: Number(settings.buffer),
  backBufferLength: Number(settings.buffer),
  ...(settings.behind && { liveSyncDurationCount: Number(settings.behind) }),
  ...(rival && { p2p: { core: JSON.parse(settings.rival) } }),
});

function bufferedSeconds() {
  const { buffered, currentTime } = video;
  return buffered.length ? buffered.end(buffered.length - 1) - currentTime : 0;
}

let asked;
let playing;
record.samples = [];

player.on(Hls.Events.ERROR, (_, { fatal, details }) => fatal && record.errors.push(details));
player.on(Hls.Events.FRAG_LOADING, () => {
  asked = { askedMs: Date.now(), bufferedSeconds: bufferedSeconds() };
});
player.on(Hls.Events.FRAG_LOADED, (_, { frag, payload }) => {
  record.segments.push({ path: new URL(frag.url).pathname, bytes: payload.byteLength, atMs: Date.now(), ...asked });
});
player.on(Hls.Events.FRAG_CHANGED, (_, { frag }) => {
  playing = frag;
});
setInterval(() => {
  if (!playing) return;
  const { sn, start, level } = playing;
  const { bitrate, details } = player.levels[level];
  record.samples.push({ atMs: Date.now(), bitrate, seconds: sn * details.targetduration + video.currentTime - start });
}, 500);

player.loadSource(settings.src);
player.attachMedia(video);
