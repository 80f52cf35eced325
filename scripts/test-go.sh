#!/usr/bin/env bash
# Runs the Go tests, under the race detector unless they link Caddy: the
# detector would compile all of Caddy a second time.
set -euo pipefail
cd "$(dirname "$0")/.."

racing=() plain=()
binaries=$(go list -test -f '{{if eq .Name "main"}}{{.ImportPath}} {{join .Deps " "}}{{end}}' ./...)
while read -r binary dependencies; do
	[[ $binary == *.test ]] || continue
	if [[ " $dependencies " == *" github.com/caddyserver/caddy/v2 "* ]]; then
		plain+=("${binary%.test}")
	else
		racing+=("${binary%.test}")
	fi
done <<<"$binaries"

# Go's test cache does not see that bin/caddy has changed, hence -count=1.
CGO_ENABLED=1 go test -race -count=1 -timeout 20m "${racing[@]}"
if ((${#plain[@]} > 0)); then
	go test -count=1 "${plain[@]}"
fi
