// A stock Shaka Player, which loads through fetch.
players.shaka = (element, { src, buffer, quality, delay }) => {
  const player = new shaka.Player();
  player.configure({ streaming: { bufferingGoal: Number(buffer) } });
  if (delay) player.configure({ manifest: { defaultPresentationDelay: Number(delay) } });
  player.getNetworkingEngine().registerResponseFilter((type, { uri, data, originalRequest }) => {
    if (type === shaka.net.NetworkingEngine.RequestType.SEGMENT) {
      recordSegment(uri, [data], originalRequest.headers.Range);
    }
  });
  const setQuality = (index) => {
    player.configure({ abr: { enabled: false } });
    player.selectVariantTrack(player.getVariantTracks().sort((a, b) => a.bandwidth - b.bandwidth)[index]);
  };
  const fail = ({ code }) => record.errors.push(`Shaka error ${code}`);
  player.addEventListener("error", ({ detail }) => fail(detail));
  player
    .attach(element)
    .then(() => player.load(src))
    .then(() => quality && setQuality(Number(quality)), fail);
  return { player, setQuality, destroy: () => player.destroy() };
};
