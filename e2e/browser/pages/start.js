// Starts the first player that the page's address names.
window.control = players[(settings.player ?? "hls").split(",")[0]](video, settings);
window.player = control.player;
