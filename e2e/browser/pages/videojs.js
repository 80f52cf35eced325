// A stock Video.js, which loads HLS and DASH through XMLHttpRequest.
videojs.Vhs.xhr.onResponse((request, error) => {
  if (error || request.status >= 300 || !(request.response instanceof ArrayBuffer)) return;
  recordSegment(request.uri, [request.response], request.headers.Range);
});

players.videojs = (element, { src, buffer, quality, paused }) => {
  videojs.Vhs.GOAL_BUFFER_LENGTH = Number(buffer);
  videojs.Vhs.MAX_GOAL_BUFFER_LENGTH = Number(buffer);
  const player = videojs(element, { autoplay: !paused, muted: true, preload: "auto" });
  const setQuality = (index) => {
    const levels = Array.from(player.qualityLevels()).sort((a, b) => a.bitrate - b.bitrate);
    levels[index].enabled = true;
    for (const level of levels) level.enabled = level === levels[index];
  };
  player.on("error", () => record.errors.push(`Video.js error: ${player.error().message}`));
  if (quality) player.one("loadedmetadata", () => setQuality(Number(quality)));
  player.src({ src, type: src.endsWith(".mpd") ? "application/dash+xml" : "application/x-mpegURL" });
  return { player, setQuality, destroy: () => player.dispose() };
};
