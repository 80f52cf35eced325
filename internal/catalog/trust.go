package catalog

import (
	"hash/crc32"
	"slices"
	"time"
)

// An Edition names a manifest's path and one version of its text. It is the same in
// every process, so that it can be stored with a segment. Zero is none.
type Edition uint64

// editionOf takes a version of 0 for a live manifest.
func editionOf(name string, version uint32) Edition {
	return Edition(crc32.ChecksumIEEE([]byte(pathOf(name)))|1)<<32 | Edition(version)
}

func (e Edition) live() bool { return e != 0 && uint32(e) == 0 }

// Trust tells which stored copies of a listed name still hold what it means. Its
// zero value is for a name that is not listed.
type Trust struct {
	// Edition is to be stored with a copy that is fetched now.
	Edition Edition

	// In Unix nanoseconds: when the manifest was first read, when it last failed to
	// continue the one before, and when an on-demand one was written.
	firstRead, doubted, modified int64
	wasLive                      bool
}

// Doubts reports whether a copy must be checked with the origin before it is used.
func (t Trust) Doubts(requested time.Time, under Edition) bool {
	switch at := requested.UnixNano(); {
	case t.Edition == 0:
		return under.live() // no manifest would tell of a new broadcast
	case at < t.doubted, at < t.modified:
		return true
	case at < t.firstRead:
		return t.wasLive || under.live() || under != t.Edition && under>>32 == t.Edition>>32
	}
	return false
}

// Since returns the time before which another edge's copy is in doubt, or zero.
func (t Trust) Since() time.Time {
	if at := max(t.doubted, t.modified); at != 0 {
		return time.Unix(0, at)
	}
	return time.Time{}
}

// Missing records that the origin no longer has the manifest at src. Whatever it has
// there next does not continue it.
func (c *Catalog) Missing(src Source) {
	name := src.Name(src.URL)
	c.mu.Lock()
	defer c.mu.Unlock()
	if s := c.spaces[src.Space]; s != nil {
		for _, d := range s.documents[name] {
			d.missing = d.missing || d.cameFor(src) && src.Requested.After(d.received)
		}
	}
}

// cameFor reports whether d was the answer to such a request. An origin may tell
// viewers apart, so where strangers get d, only their requests count.
func (d *document) cameFor(src Source) bool {
	if src.Personal {
		return d.publicRequest == 0 && d.personalRequest == src.Request
	}
	return d.publicRequest == src.Request
}

// Doubt puts in doubt the copies, requested before at, of all that a manifest lists.
// With unlessPolled, it spares a live one that is being read.
func (c *Catalog) Doubt(space, manifestName string, at time.Time, unlessPolled bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if s := c.spaces[space]; s != nil {
		for _, d := range s.documents[manifestName] {
			if !unlessPolled || d.dormant(at) {
				d.doubt(at)
			}
		}
	}
}

// Names returns the names under which manifests with this path have come.
func (c *Catalog) Names(space, path string) (names []string) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if s := c.spaces[space]; s != nil {
		for name := range s.documents {
			if pathOf(name) == path {
				names = append(names, name)
			}
		}
	}
	return names
}

func (d *document) dormant(now time.Time) bool { return !d.live || d.unpolled(now) }

// LastLive returns when a manifest of this name was last known to be live, or zero.
func (c *Catalog) LastLive(space, name string) (last time.Time) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if s := c.spaces[space]; s != nil {
		for _, d := range s.documents[name] {
			if d.lastLive.After(last) {
				last = d.lastLive
			}
		}
	}
	return last
}

// doubt also reaches the manifests that cannot speak for themselves: the on-demand
// playlists below d, and those that list d's files and are no longer polled.
func (d *document) doubt(at time.Time) {
	mark := func(d *document) { d.trust.doubted = max(d.trust.doubted, at.UnixNano()) }
	mark(d)
	for _, playlist := range d.auxiliary.playlists {
		for _, child := range d.space.documents[playlist.name] {
			if !child.live && child.stream == d.names[0] {
				mark(child)
			}
		}
	}
	for _, other := range d.dormantSharers(at) {
		mark(other)
	}
}

// dormantSharers lists the other manifests that list d's files, are not being polled,
// and have no precedence over d.
func (d *document) dormantSharers(now time.Time) (found []*document) {
	d.eachSharer(func(other *document, name string) {
		if !other.precedes(d, name) && other.dormant(now) {
			found = append(found, other)
		}
	})
	return found
}

// eachSharer visits other manifests that list what d lists, going by a few of its names.
func (d *document) eachSharer(visit func(other *document, name string)) {
	for _, r := range d.renditions {
		var names []string
		if n := len(r.inits); n > 0 {
			names = append(names, r.inits[0].name, r.inits[n/2].name, r.inits[n-1].name)
		}
		if n := r.segments.len(); n > 0 {
			names = append(names, r.segments.nth(0).name(), r.segments.nth(n/2).name(), r.segments.last().name())
		}
		if len(r.versions) > 0 {
			names = append(names, string(r.pattern.Append(nil, r.versions[0].Position(0))))
		}
		for _, name := range slices.Compact(names) {
			n := 0
			see := func(other *rendition) bool {
				if other.document != d {
					visit(other.document, name)
				}
				n++
				return n < maxChain
			}
			var found listers
			d.space.collect(query{name: name}, &found)
			for _, l := range found.all() {
				see(l.rendition)
			}
			d.space.eachTemplate(name, func(other *rendition) bool {
				_, _, spelled := other.spelled(name, other.document.received)
				return !spelled || see(other)
			})
		}
	}
}
