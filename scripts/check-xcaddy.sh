#!/usr/bin/env bash
# Builds the last commit the way that an operator does, with xcaddy on a clone.
# It then removes the clone, and tests the cache, the script and the tracker.
set -euo pipefail
cd "$(dirname "$0")/.."

caddy_version=$(go list -m -f '{{.Version}}' github.com/caddyserver/caddy/v2)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

git clone --quiet "file://$PWD" "$work/peeredge"
# With a version, Go does not ask its proxy about a module that is not published.
(cd "$work/peeredge" && xcaddy build "$caddy_version" --with github.com/peeredge/peeredge@v0.0.0=. --output "$work/caddy")
rm -rf "$work/peeredge"

CADDY=$work/caddy go test -count=1 -v -run 'Example$|^TestProxy' ./e2e | tee "$work/log"
grep -q -- '--- PASS: TestProxyRunsTheWholeProduct' "$work/log"
echo "xcaddy builds a Caddy that runs peeredge."
