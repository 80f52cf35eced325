#!/usr/bin/env bash
# Puts the hls.js that package.json pins into web/player, which Go embeds.
#
# It does nothing if that version is there. It copies from node_modules if it can, and otherwise has npm fetch this
# one package, so that a build does not install the test tools.
set -euo pipefail
cd "$(dirname "$0")/.."
PATH=$PWD/.cache/bin:$PATH

fail() {
	echo "embed-player: $1" >&2
	exit 1
}

# Usage: field NAME <JSON
field() { sed -n "/^ *\"$1\": *\"/{s/^[^:]*: *\"\([^\"]*\)\".*/\1/p;q;}"; }

version=$(field hls.js <package.json)
[[ $version =~ ^[0-9]+\.[0-9]+\.[0-9]+$ ]] || fail "package.json has hls.js \"$version\": want one exact version."
readonly target=web/player/hls.js title="/*! hls.js $version"
if [[ -f $target && $(head -n 1 "$target") == "$title" ]]; then
	exit 0
fi
rm -f "$target"

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

package=node_modules/hls.js
if [[ ! -f $package/dist/hls.min.js || $(field version <$package/package.json) != "$version" ]]; then
	scripts/need.sh node
	echo "Fetching hls.js $version with npm. This happens once."
	npm pack --loglevel=error --fetch-retries=1 --pack-destination "$work" "hls.js@$version" >/dev/null ||
		fail "npm could not fetch hls.js $version."
	archive=$work/hls.js-$version.tgz
	node -e '
		const digest = require("crypto").createHash("sha512").update(require("fs").readFileSync(process.argv[1]));
		const { integrity } = require("./package-lock.json").packages["node_modules/hls.js"];
		process.exitCode = integrity === "sha512-" + digest.digest("base64") ? 0 : 1;
	' "$archive" || fail "what npm fetched is not the hls.js of package-lock.json."
	tar -xzf "$archive" -C "$work" package/LICENSE package/dist/hls.min.js
	package=$work/package
fi

# The full build plays alternate audio and subtitles. Its source map is not served.
{
	printf '%s\n\n' "$title"
	cat "$package/LICENSE"
	echo '*/'
	grep -av '^//# sourceMappingURL=' "$package/dist/hls.min.js"
} >"$work/hls.js"
mv "$work/hls.js" "$target"
