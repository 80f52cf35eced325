// A stock dash.js, which loads through XMLHttpRequest.
players.dash = (element, { src, buffer, quality, delay, paused }) => {
  const player = dashjs.MediaPlayer().create();
  // It stops short of its target by up to a segment, where the other players pass theirs.
  const seconds = Number(buffer) + 2;
  player.updateSettings({
    streaming: {
      buffer: { bufferTimeDefault: seconds, bufferTimeAtTopQuality: seconds, bufferTimeAtTopQualityLongForm: seconds },
      ...(delay && { delay: { liveDelay: Number(delay) } }),
    },
  });
  player.addResponseInterceptor(async (response) => {
    const { data, status, request } = response;
    if (data instanceof ArrayBuffer && status < 300) recordSegment(request.url, [data], request.headers.Range);
    return response;
  });
  const setQuality = (index) => {
    player.updateSettings({ streaming: { abr: { autoSwitchBitrate: { video: false } } } });
    player.setRepresentationForTypeByIndex("video", index);
  };
  const { ERROR, STREAM_INITIALIZED } = dashjs.MediaPlayer.events;
  player.on(ERROR, ({ error }) => record.errors.push(`dash.js error ${error.code}: ${error.message}`));
  if (quality) player.on(STREAM_INITIALIZED, () => setQuality(Number(quality)));
  player.initialize(element, src, !paused);
  return { player, setQuality, destroy: () => player.destroy() };
};
