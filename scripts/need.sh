#!/usr/bin/env bash
# Usage: scripts/need.sh TOOL...
#
# Installs the tools that are missing, or says what to install. System packages
# come from apt. Pinned tools go into .cache/bin, which the Makefile puts on PATH.
set -euo pipefail
cd "$(dirname "$0")/.."

readonly golangci_lint_version=2.15.0 xcaddy_version=0.4.5
readonly oldest_node=20 private_node=22
readonly bin=$PWD/.cache/bin
PATH=$bin:$PATH:/usr/sbin:/sbin

fail() {
	printf '%s\n' "$@" >&2
	exit 1
}

has() { command -v "$1" >/dev/null; }

node_is_recent() {
	has node && has npm && (($(node -p 'parseInt(process.versions.node)') >= oldest_node))
}

# A snap cannot start inside the tests' network namespace. Ubuntu's
# chromium-browser and firefox are scripts that start one.
has_browser() {
	local name path
	for name; do
		path=$(command -v "$name") || continue
		if [[ $path != /snap/* ]] && ! grep -qsI /snap/bin "$path"; then
			return 0
		fi
	done
	return 1
}

is_ubuntu() { grep -qsE '^ID(_LIKE)?=.*ubuntu' /etc/os-release; }

as_root() {
	if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

# Debian starts a server as it installs it, and again at every boot. The tests start their own.
stop_service() {
	if [[ -d /run/systemd/system ]]; then
		as_root systemctl disable --now "$1"
	else
		as_root invoke-rc.d "$1" stop && as_root update-rc.d "$1" disable
	fi
}

apt_install() {
	local package services service
	has apt-get || fail "Missing: $*. Those are Debian's names: install the same with your package manager, then try again."
	if ((EUID != 0)) && ! { has sudo && { sudo -n true 2>/dev/null || sudo -v; }; }; then
		fail "Missing: $*. Installing needs root. Run this as root, then try again:" \
			"  apt-get update && apt-get install --no-install-recommends $*"
	fi
	echo "Installing with apt: $*"
	# One unreachable third-party source fails the update, though the rest is usable.
	as_root apt-get update -qq || true
	as_root env DEBIAN_FRONTEND=noninteractive \
		apt-get install -y -qq --no-install-recommends -o DPkg::Lock::Timeout=300 "$@" ||
		fail "apt could not install: $*. Install them by hand, then try again."
	for package; do
		case $package in
		coturn | nginx | prometheus | redis-server) services=$package ;;
		varnish) services="varnishncsa varnish" ;;
		*) continue ;;
		esac
		for service in $services; do
			stop_service "$service" >/dev/null 2>&1 || echo "The system's $service service may be running. The tests do not need it." >&2
		done
	done
}

# Debian 12 and Ubuntu up to 24.04 have an older Node, whose npm can fetch a newer one.
install_private_node() {
	local package
	package=node-$(node -p 'process.platform + "-" + process.arch')
	echo "Node $(node --version) is too old. Installing Node $private_node into .cache/node."
	mkdir -p .cache/node "$bin"
	npm install --prefix .cache/node --no-save --ignore-scripts --no-audit --no-fund --loglevel=error \
		"$package@$private_node" npm@10 ||
		fail "npm could not fetch $package. Install Node $oldest_node or later (https://nodejs.org/en/download), then try again."
	ln -sf "../node/node_modules/$package/bin/node" "$bin/node"
	ln -sf ../node/node_modules/npm/bin/npm-cli.js "$bin/npm"
	ln -sf ../node/node_modules/npm/bin/npx-cli.js "$bin/npx"
}

# Usage: go_install PACKAGE VERSION
go_install() {
	local name=${1##*/}
	if [[ $("$name" version 2>/dev/null) != *[v\ ]"$2"\ * ]]; then
		echo "Building $name $2 into .cache/bin. This happens once."
		GOBIN=$bin go install "$1@v$2"
	fi
}

packages=()
for tool; do
	case $tool in
	go | golangci-lint | xcaddy)
		has go || fail "Go is missing. Install it from https://go.dev/dl/, then try again."
		;;
	node)
		has node || packages+=(nodejs)
		has npm || packages+=(npm ca-certificates)
		;;
	chromium)
		if has_browser ${CHROMIUM:+"$CHROMIUM"} chromium chromium-browser google-chrome google-chrome-stable; then continue; fi
		if is_ubuntu; then
			fail "The browser tests need Chrome or Chromium, and Ubuntu's snap cannot run in their network namespace." \
				"Set CHROMIUM to the path of another build, or install Chrome and try again:" \
				"  wget -P /tmp https://dl.google.com/linux/direct/google-chrome-stable_current_amd64.deb" \
				"  sudo apt-get install /tmp/google-chrome-stable_current_amd64.deb"
		fi
		packages+=(chromium)
		;;
	firefox-esr)
		if has_browser ${FIREFOX:+"$FIREFOX"} firefox-esr firefox; then continue; fi
		if is_ubuntu; then
			fail "The slow browser tests need Firefox, and Ubuntu's snap cannot run in their network namespace." \
				"Unpack a build from https://www.mozilla.org/firefox/, set FIREFOX to its path, and try again."
		fi
		packages+=(firefox-esr)
		;;
	# GStreamer is its player: the base packages lack H.264 and HLS.
	webkitgtk)
		has WebKitWebDriver && has Xvfb && has gst-inspect-1.0 && gst-inspect-1.0 --exists avdec_h264 && gst-inspect-1.0 --exists hlsdemux ||
			packages+=(webkit2gtk-driver xvfb gstreamer1.0-tools gstreamer1.0-libav gstreamer1.0-plugins-good gstreamer1.0-plugins-bad)
		;;
	turnserver) has turnserver || packages+=(coturn) ;;
	gcc) echo '#include <stdlib.h>' | gcc -E - >/dev/null 2>&1 || packages+=(gcc libc6-dev) ;;
	ip) has ip || packages+=(iproute2) ;;
	nft) has nft || packages+=(nftables) ;;
	# Ubuntu has no such package, and the benchmark then uses the full browser.
	chromium-headless-shell) has "$tool" || is_ubuntu || ! has apt-get || packages+=("$tool") ;;
	h2load) has h2load || packages+=(nghttp2-client) ;;
	nginx-rtmp)
		has nginx || packages+=(nginx)
		[[ -e /usr/lib/nginx/modules/ngx_rtmp_module.so ]] || packages+=(libnginx-mod-rtmp)
		;;
	varnishd) has varnishd || packages+=(varnish) ;;
	dpkg-deb) has dpkg-deb || packages+=(dpkg) ;;
	prometheus) { has prometheus && has promtool; } || packages+=(prometheus) ;;
	systemd-analyze) has systemd-analyze || packages+=(systemd) ;;
	curl | ffmpeg | git | lintian | nginx | redis-server | wrk | zip) has "$tool" || packages+=("$tool") ;;
	*) fail "scripts/need.sh does not know \"$tool\": add a case for it." ;;
	esac
done
if ((${#packages[@]} > 0)); then
	apt_install "${packages[@]}"
fi

for tool; do
	case $tool in
	node) node_is_recent || install_private_node ;;
	golangci-lint) go_install github.com/golangci/golangci-lint/v2/cmd/golangci-lint "$golangci_lint_version" ;;
	xcaddy) go_install github.com/caddyserver/xcaddy/cmd/xcaddy "$xcaddy_version" ;;
	esac
done
