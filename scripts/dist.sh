#!/usr/bin/env bash
# Usage: scripts/dist.sh OS/ARCH...
#
# Builds a static Caddy with peeredge for each platform, and fills $DIST with an
# archive of each, a .deb for each Linux, and SHA256SUMS.
set -euo pipefail
cd "$(dirname "$0")/.."
umask 022

fail() {
	echo "dist: $1" >&2
	exit 1
}

# Without a tag, a later commit still sorts higher, and any release above both.
commit_version() {
	git describe --tags --exact-match --match 'v[0-9]*' 2>/dev/null ||
		TZ=UTC git log -1 --date=format-local:%Y%m%d%H%M%S --format='0~git%cd.%h' 2>/dev/null
}

(($# > 0)) || fail 'PLATFORMS is empty: want a list such as "linux/amd64 darwin/arm64".'
for platform; do
	grep -qxF -- "$platform" <<<"$(go tool dist list)" ||
		fail "platform \"$platform\": want one that \`go tool dist list\` prints, such as linux/amd64."
done
version=${VERSION:-$(commit_version)} || fail "this is no git clone, so it has no version. Set one: make dist VERSION=1.0.0"
# To dpkg, 1.0.0~rc1 comes before 1.0.0, and 1.0.0-rc1 after it.
version=$(tr - '~' <<<"${version#v}")
[[ $version =~ ^[0-9][0-9A-Za-z.+~]*$ ]] || fail "VERSION \"$version\": want one such as 1.0.0."
export SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || date +%s)}

scripts/embed-player.sh

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
mkdir "$work/out"

# Usage: licences BINARY
licences() {
	local module folder file
	printf '===== Go =====\n\n'
	cat "$(go env GOROOT)/LICENSE" 2>/dev/null || echo "https://go.dev/LICENSE"
	sed -n '1s|^/\*! \(.*\)|\n===== \1: LICENSE =====|; /^\*\/$/q; p' web/player/hls.js
	go version -m "$1" | awk '$1 == "dep" { print $2 }' | xargs go list -m -f '{{.Path}}@{{.Version}} {{.Dir}}' |
		while read -r module folder; do
			find "$folder" -maxdepth 1 -type f \( -iname 'licen[cs]e*' -o -iname 'copying*' -o -iname 'notice*' \) | sort |
				while read -r file; do
					printf '\n===== %s: %s =====\n\n' "$module" "${file##*/}"
					cat "$file"
				done
		done
}

for platform; do
	os=${platform%/*} arch=${platform#*/}
	name=peeredge_${version}_${os}_$arch
	binary=$work/$name/caddy
	[[ $os != windows ]] || binary+=.exe
	echo "Building $name"
	# These are xcaddy's flags, so the two share what Go has compiled.
	CGO_ENABLED=0 GOOS=$os GOARCH=$arch go build -trimpath -tags nobadger,nomysql,nopgx -ldflags '-w -s' -o "$binary" ./cmd/caddy
	licences "$binary" >"$work/$name/THIRD-PARTY-LICENSES"
	cp -R README.md docs examples "$work/$name"
	install -D -m 644 web/peeredge.d.ts "$work/$name/web/peeredge.d.ts"
	find "$work/$name" -exec touch -d "@$SOURCE_DATE_EPOCH" {} +
	if [[ $os == windows ]]; then
		(cd "$work" && find "$name" | sort | zip -qX@ "out/$name.zip")
	else
		tar -C "$work" --sort=name --owner=0 --group=0 --numeric-owner -czf "$work/out/$name.tar.gz" "$name"
	fi
	if [[ $platform == linux/amd64 || $platform == linux/arm64 ]]; then
		packaging/deb/build.sh "$work/$name" "$version" "$arch" "$work/out"
	fi
	rm -rf "${work:?}/$name"
done

(cd "$work/out" && sha256sum peeredge_* >SHA256SUMS)
mkdir -p "${DIST:=dist}"
rm -f "$DIST"/peeredge_*.{tar.gz,zip,deb}
mv "$work"/out/* "$DIST"
echo "In $DIST:"
cat "$DIST/SHA256SUMS"
