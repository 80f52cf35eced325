// A stock hls.js, with its worker. It loads through XMLHttpRequest, or through fetch with ?loader=fetch.
players.hls = (element, { src, buffer, quality, delay, loader, cmcd }) => {
  // This build does not export its fetch loader, but picks it for progressive loading.
  const Loader = new Hls({ progressive: loader === "fetch" }).config.loader;

  class RecordingLoader extends Loader {
    load(context, config, { onProgress, onSuccess, ...callbacks }) {
      // The player hands each piece to its worker, which empties it.
      const pieces = [];
      const range = context.rangeEnd ? `bytes=${context.rangeStart}-${context.rangeEnd - 1}` : undefined;
      super.load(context, config, {
        ...callbacks,
        onProgress:
          onProgress &&
          ((stats, context, data, details) => {
            pieces.push(data.slice(0));
            onProgress(stats, context, data, details);
          }),
        onSuccess(response, ...rest) {
          recordSegment(context.url, pieces.length ? pieces : [response.data], range);
          onSuccess(response, ...rest);
        },
      });
    }
  }

  const player = new Hls({
    maxBufferLength: Number(buffer),
    maxMaxBufferLength: Number(buffer),
    fLoader: RecordingLoader,
    ...(cmcd && { cmcd: {} }),
    ...(delay && { liveSyncDuration: Number(delay) }),
    ...(quality && { startLevel: Number(quality) }),
  });
  const setQuality = (index) => {
    player.loadLevel = index;
  };
  player.on(Hls.Events.ERROR, (_, { fatal, details }) => fatal && record.errors.push(details));
  if (quality) player.on(Hls.Events.MANIFEST_PARSED, () => setQuality(Number(quality)));
  player.loadSource(src);
  player.attachMedia(element);
  return { player, setQuality, destroy: () => player.destroy() };
};
