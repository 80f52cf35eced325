// A stock hls.js, with its worker. It loads through XMLHttpRequest, or through fetch with ?loader=fetch.
// This build does not export its fetch loader, but picks it for progressive loading.
const Loader = new Hls({ progressive: settings.loader === "fetch" }).config.loader;

class RecordingLoader extends Loader {
  load(context, config, { onProgress, onSuccess, ...callbacks }) {
    // The player hands each piece to its worker, which empties it.
    const pieces = [];
    super.load(context, config, {
      ...callbacks,
      onProgress:
        onProgress &&
        ((stats, context, data, details) => {
          pieces.push(data.slice(0));
          onProgress(stats, context, data, details);
        }),
      onSuccess(response, ...rest) {
        recordSegment(context.url, pieces.length ? pieces : [response.data]);
        onSuccess(response, ...rest);
      },
    });
  }
}

const bufferSeconds = Number(settings.buffer);
window.player = new Hls({
  maxBufferLength: bufferSeconds,
  maxMaxBufferLength: bufferSeconds,
  fLoader: RecordingLoader,
});
player.on(Hls.Events.ERROR, (_, { fatal, details }) => fatal && record.errors.push(details));
player.loadSource(settings.src);
player.attachMedia(video);
