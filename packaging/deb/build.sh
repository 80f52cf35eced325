#!/usr/bin/env bash
# Usage: packaging/deb/build.sh FOLDER VERSION ARCH OUTPUT
#
# Makes a .deb in OUTPUT from a folder that scripts/dist.sh has laid out.
set -euo pipefail
readonly from=$1 version=$2 arch=$3 output=$4
readonly maintainer=${MAINTAINER:-peeredge <maintainer@peeredge.invalid>}
here=$(dirname "$0")
root=$(mktemp -d)
trap 'rm -rf "$root"' EXIT
chmod 755 "$root"
readonly doc=$root/usr/share/doc/peeredge

install -D "$from/caddy" "$root/usr/bin/caddy-peeredge"
install -D -m 644 "$here/Caddyfile" "$root/etc/peeredge/Caddyfile"
install -D -m 644 "$here/peeredge.service" "$root/lib/systemd/system/peeredge.service"
install -D -m 644 "$here/sysusers.conf" "$root/usr/lib/sysusers.d/peeredge.conf"
install -D -m 644 "$here/lintian-overrides" "$root/usr/share/lintian/overrides/peeredge"
install -D -m 644 "$here/copyright" "$doc/copyright"
cp -R "$from"/{README.md,docs,examples,web} "$doc"
gzip -9n <"$from/THIRD-PARTY-LICENSES" >"$doc/THIRD-PARTY-LICENSES.gz"
gzip -9n >"$doc/changelog.gz" <<END
peeredge ($version) unstable; urgency=medium

  * Built from the source tree. Its git history lists the changes.

 -- $maintainer  $(date -uR -d "@$SOURCE_DATE_EPOCH")
END

size=$(du -sk --apparent-size "$root" | cut -f1)
install -D -t "$root/DEBIAN" "$here"/{postinst,prerm,postrm}
echo /etc/peeredge/Caddyfile >"$root/DEBIAN/conffiles"
(cd "$root" && find lib usr -type f | sort | xargs md5sum >DEBIAN/md5sums)
cat >"$root/DEBIAN/control" <<END
Package: peeredge
Version: $version
Architecture: $arch
Maintainer: $maintainer
Installed-Size: $size
Depends: ca-certificates, systemd | systemd-standalone-sysusers | systemd-sysusers
Recommends: media-types
Section: httpd
Priority: optional
Description: Caddy web server with a video cache and sharing between viewers
 Caches HLS and DASH, fetches ahead of each viewer, and lets viewers' browsers
 pass verified segments to each other.
 .
 It has its own command, service, user and folders, so it can be installed
 beside the caddy package.
END
dpkg-deb --root-owner-group -Zgzip --build "$root" "$output/peeredge_${version}_$arch.deb" >/dev/null
