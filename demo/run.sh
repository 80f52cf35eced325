#!/usr/bin/env bash
# Lays out the demo site, and runs the live encoder and Caddy until Ctrl-C.
# `make demo` builds Caddy and installs the tools first.
set -euo pipefail
cd "$(dirname "$0")/.."

export PORT=${PORT:-8080}
readonly caddy=${CADDY:-bin/caddy}
readonly film=.cache/demo/film.mp4
readonly site=.cache/demo/$PORT # the root in the Caddyfile

fail() {
	echo "demo: $1" >&2
	exit 1
}

listening() { (: <"/dev/tcp/127.0.0.1/$PORT") 2>/dev/null; }

if ! [[ $PORT =~ ^[1-9][0-9]{0,4}$ ]] || ((PORT > 65535)); then
	fail "PORT is \"$PORT\": want a number such as 8080."
fi
if listening; then
	fail "port $PORT is in use. Choose another: make demo PORT=$((PORT % 65535 + 1))"
fi

encoder='' server=''
stop() {
	trap '' INT TERM HUP
	# Neither has anything to save, and Caddy would wait for its viewers to leave.
	for pid in $encoder $server; do
		kill -KILL "$pid" || true
		wait "$pid" || true
	done 2>/dev/null
	rm -rf "$site" "$site.caddy"
}
trap stop EXIT
trap 'exit 0' INT TERM HUP

check_running() {
	kill -0 "$encoder" 2>/dev/null || fail "ffmpeg has stopped. Its reason is above."
	[[ -z $server ]] || kill -0 "$server" 2>/dev/null || fail "Caddy has stopped. Its reason is above."
}

rm -rf "$site"
mkdir -p "$site/vod" "$site/live"

if [[ ! $film -nt demo/film.sh ]]; then
	echo "Making a sample film. This happens once."
	demo/film.sh "$site/film.mp4"
	mv "$site/film.mp4" "$film"
fi

# The live stream is the film in a loop. Its numbers follow the clock, so that
# a window left open does not take a new run's segments for old ones.
ffmpeg -nostdin -v error -re -stream_loop -1 -i "$film" -c copy \
	-f hls -hls_time 2 -hls_list_size 10 -hls_flags delete_segments+temp_file -hls_start_number_source epoch \
	-hls_segment_filename "$site/live/%d.ts" "$site/live/index.m3u8" &
encoder=$!

ffmpeg -nostdin -v error -i "$film" -c copy \
	-f hls -hls_time 2 -hls_playlist_type vod -hls_segment_type fmp4 \
	-hls_segment_filename "$site/vod/%d.m4s" "$site/vod/index.m3u8"

cp demo/index.html demo/style.css "$site"
node_modules/.bin/esbuild demo/page.ts --bundle --log-level=warning --format=esm --outfile="$site/page.js"

echo "Starting the live stream."
# Players stay three segments behind the newest.
until [[ $(grep -cs EXTINF "$site/live/index.m3u8") -ge 3 ]]; do
	check_running
	sleep 0.2
done

XDG_DATA_HOME=$PWD/$site.caddy "$caddy" run --config Caddyfile &
server=$!
until listening; do
	check_running
	sleep 0.1
done

printf '\nOpen this in two windows, side by side:\n\n    http://127.0.0.1:%s/\n\nCtrl-C ends the demo.\n' "$PORT"
while sleep 0.5; do
	check_running
done
