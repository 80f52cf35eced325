#!/usr/bin/env bash
# Builds the last commit the way that an operator does, with xcaddy on a clone,
# and checks that the result has the module and serves a page with the script.
set -euo pipefail
cd "$(dirname "$0")/.."

caddy_version=$(go list -m -f '{{.Version}}' github.com/caddyserver/caddy/v2)
work=$(mktemp -d)
caddy=
trap '[[ -z $caddy ]] || { kill "$caddy" && wait "$caddy"; } || true; rm -rf "$work"' EXIT

fail() {
	echo "The Caddy that xcaddy built $1." >&2
	exit 1
}

git clone --quiet . "$work/peeredge"
cd "$work/peeredge"
# With a version, Go does not ask its proxy about a module that is not published.
xcaddy build "$caddy_version" --with github.com/peeredge/peeredge@v0.0.0=. --output "$work/caddy"

cd "$work"
[[ $(./caddy list-modules) == *http.handlers.peeredge* ]] || fail "does not list http.handlers.peeredge"

mkdir site
echo '<!doctype html><title>Film</title><video></video>' >site/index.html
printf '#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\n0.ts\n#EXT-X-ENDLIST\n' >site/film.m3u8
# A socket file cannot collide with anything that is running.
cat >Caddyfile <<EOF
{
	admin off
}

http:// {
	bind unix/$work/socket
	root site
	peeredge {
		stun off
	}
	file_server
}
EOF
XDG_DATA_HOME=$work/data XDG_CONFIG_HOME=$work/data ./caddy run &
caddy=$!
for _ in {1..300}; do
	[[ -S socket ]] && break
	kill -0 "$caddy" 2>/dev/null || fail "did not start"
	sleep 0.1
done

get() { curl --silent --show-error --fail --include --unix-socket socket "http://localhost$1"; }
[[ $(get /) == *'<script src="/.peeredge/client.js'* ]] || fail "serves a page without the script tag"
[[ $(get /.peeredge/client.js) == *peeredge* ]] || fail "does not serve the script"
[[ $(get /film.m3u8) == *Cache-Status:* ]] || fail "serves a manifest without Cache-Status"
echo "xcaddy builds a Caddy that runs peeredge."
