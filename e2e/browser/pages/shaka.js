// A stock Shaka Player, which loads through fetch.
window.player = new shaka.Player();
player.configure({ streaming: { bufferingGoal: Number(settings.buffer) } });
player.getNetworkingEngine().registerResponseFilter((type, { uri, data }) => {
  if (type === shaka.net.NetworkingEngine.RequestType.SEGMENT) recordSegment(uri, [data]);
});
player.addEventListener("error", ({ detail }) => record.errors.push(`Shaka error ${detail.code}`));
player.attach(video).then(() => player.load(settings.src));
