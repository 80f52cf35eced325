package cachekey

import "strings"

// mirrorMark starts the name under which a CDN's part of the catalog knows a manifest
// of another host. No file on the CDN has such a name, or lies in that manifest's folder.
const mirrorMark = "/%02/"

// MirrorName returns a CDN's name for the manifest with this name on host.
func MirrorName(host, name string) string { return mirrorMark + host + name }

// Unmirror returns where a manifest really is, given the name by which host's part of the catalog knows it.
func Unmirror(host, name string) (home, own string) {
	rest, mirrored := strings.CutPrefix(name, mirrorMark)
	slash := strings.IndexByte(rest, '/')
	if !mirrored || slash < 0 {
		return host, name
	}
	return rest[:slash], rest[slash:]
}
