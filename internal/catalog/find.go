package catalog

import (
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
)

// Find returns what the manifest with precedence says of a name. Offset picks among
// the byte ranges of one file; if it lies in none, the result is some range of that
// file. An unlisted name that differs from a key's only in its query is a key too.
// Find does not allocate.
func (c *Catalog) Find(space, name string, offset int64, now time.Time) (Listing, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	at := c.locate(space, name, offset, now)
	return at.listing(name, now)
}

// URL returns the absolute URL, as its manifest spells it, of what Find finds.
func (c *Catalog) URL(space, name string, offset int64, now time.Time) (string, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	switch at := c.locate(space, name, offset, now); {
	case at.rendition == nil:
		return "", false
	case at.entry != nil:
		return at.entry.URL, true
	case at.batch != nil:
		return at.item().URL, true
	default:
		return at.version.Item(at.index).URL, true
	}
}

// FindPlaylist is Find for a name that is known to be a manifest's. Only a
// multivariant playlist in its folder or above can claim it.
func (c *Catalog) FindPlaylist(space, name string) (Listing, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	s := c.spaces[space]
	if s == nil {
		return Listing{}, false
	}
	f := s.playlists[name]
	if f == nil || !f.rendition.document.contains(name) {
		return Listing{}, false
	}
	at := location{rendition: f.rendition, listed: listed{entry: f.entries[0]}}
	f.rendition.document.markUsed(time.Time{})
	l, _ := at.listing(name, time.Time{})
	if known := s.documents[name]; len(known) > 0 {
		l.Stream = known[len(known)-1].stream
	}
	return l, true
}

func (at *location) listing(name string, now time.Time) (l Listing, found bool) {
	if at.rendition == nil {
		return Listing{}, false
	}
	d := at.rendition.document
	l.Rendition, l.Playlist, l.Stream, l.Live, l.Window, l.Trust = at.rendition.publicID(), d.names[0], d.stream, d.live, d.window, d.trust
	var listedAt int64
	switch e := at.entry; {
	case e != nil:
		l.Kind, l.Range, l.Start, l.Duration, l.Index, l.Pending = e.Kind, e.Range, e.Start, e.Duration, e.Sequence, e.Hint
		listedAt = e.listedAt
	case at.batch != nil:
		l.Kind, l.Range, l.Index, listedAt = manifest.KindSegment, at.byteRange(), at.order(), at.listedAt()
		l.Start, l.Duration = at.times()
	default:
		at.rendition.describeTemplated(&l, at.version, at.index, now)
	}
	if listedAt != 0 {
		l.ListedAt = time.Unix(0, listedAt)
	}
	l.Outside, l.AsKey = at.closeness(d, name)%2 == 0, at.asKey
	return l, true
}

// location is something listed, or else a segment of a template.
type location struct {
	rendition *rendition
	listed
	version version
	index   int64
	asKey   bool
}

func (c *Catalog) locate(space, name string, offset int64, now time.Time) (at location) {
	s := c.spaces[space]
	if s == nil {
		return at
	}
	var found listers
	s.collect(query{name: name, offset: offset}, &found)
	owner, key := s.ownerAmong(found.all(), name, now), s.keys[name]
	var playlist *file
	if owner == nil {
		playlist = s.playlists[name]
	}
	if owner == nil && key == nil && playlist == nil {
		key = s.keys[anyQuery(name)]
	}
	switch {
	case key.overrules(owner, name):
		at.rendition, at.entry = key.rendition, key.entries[0]
	case owner != nil:
		at = s.locateMedia(found.all(), owner, name, offset, now)
	case playlist != nil:
		at.rendition, at.entry = playlist.rendition, playlist.entries[0]
	}
	if at.asKey = key != nil; at.rendition != nil {
		at.rendition.document.markUsed(now)
	}
	return at
}

// locateMedia looks among the manifests in owner's folder.
func (s *space) locateMedia(found []lister, owner *document, name string, offset int64, now time.Time) (at location) {
	if at.rendition, at.listed = choose(found, owner, offset, now.UnixNano()); at.rendition != nil {
		return at
	}
	s.eachTemplate(name, func(r *rendition) bool {
		if d := r.document; d.neighbours(owner) && (at.rendition == nil || d.keepsFrom(at.rendition.document)) {
			if v, i, found := r.spelled(name, now); found {
				at = location{rendition: r, version: v, index: i}
			}
		}
		return true
	})
	return at
}

// keepsFrom reports whether a name that both list stays with d, so that its viewers
// stay one swarm: d is another on-demand manifest, and was read first.
func (d *document) keepsFrom(later *document) bool {
	return !d.live && !later.live && d.serial < later.serial && pathOf(d.names[0]) != pathOf(later.names[0])
}

// choose picks the entry that a request at offset most likely means.
func choose(found []lister, owner *document, offset, now int64) (r *rendition, chosen listed) {
	best := -1
	for i := range found {
		l := &found[i]
		d, e := l.rendition.document, l.last
		if l.before.exists() && !l.before.expired(now) {
			e = l.before
		}
		if !d.neighbours(owner) || e.expired(now) || expired(l.rendition.until, now) {
			continue
		}
		if len(found) == 1 {
			return l.rendition, e
		}
		// A range that two manifests list stays with the first, so that its viewers stay one swarm.
		bytes := e.byteRange()
		score := fit(l.rendition, e.kind(), bytes, offset)
		tied := score == best && bytes == chosen.byteRange()
		if score > best || tied && (bytes.Length > 0 && !d.live || d.keepsFrom(r.document)) {
			best, r, chosen = score, l.rendition, e
		}
	}
	return r, chosen
}

// fit ranks an entry by its range, then by how usual a request for it is.
func fit(r *rendition, kind manifest.Kind, bytes manifest.Range, offset int64) (score int) {
	switch {
	case bytes.Offset == offset:
		score = 32
	case bytes.Contains(offset):
		score = 16
	}
	switch {
	case kind == manifest.KindInit && bytes.Length > 0 && score > 0:
		score += 4
	case kind == manifest.KindSegment:
		score += 2
	}
	if r.track != manifest.IFrames {
		score += 8
	}
	if r.document.live {
		score++
	}
	return score
}

// Next returns the segment after a segment or the part after a part, if it is
// listed and available. It skips gaps, and follows a representation into the next
// period. The item's Hint says that it is not complete yet.
func (c *Catalog) Next(space, name string, offset int64, now time.Time) (manifest.Item, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	at := c.locate(space, name, offset, now)
	return at.next(offset, now)
}

func (at *location) next(offset int64, now time.Time) (manifest.Item, bool) {
	r := at.rendition
	switch {
	case r == nil:
		return manifest.Item{}, false
	case !at.exists():
		position := at.version.Position(at.index)
		// Starts and durations are rounded down, so their sum may fall just short.
		if item, found := r.templateFrom(position.Start+position.Duration+1, now); found {
			return item, true
		}
		if at.index+1 < at.version.Len() {
			return manifest.Item{}, false
		}
	case !at.byteRange().Contains(offset):
		return manifest.Item{}, false
	case at.kind() == manifest.KindPart:
		return r.parts.after(at.entry)
	case at.kind() != manifest.KindSegment:
		return manifest.Item{}, false
	default:
		if next, found := r.segments.from(at.order() + 1); found {
			return next.item(), true
		}
	}
	return r.firstOfNextPeriod(now)
}

func (s series) after(e *entry) (manifest.Item, bool) {
	if i, _ := s.search(e.order + 1); i < len(s) {
		return s[i].Item, true
	}
	return manifest.Item{}, false
}

func (r *rendition) firstOfNextPeriod(now time.Time) (manifest.Item, bool) {
	next := r.document.renditions[r.following]
	switch {
	case r.following == "" || next == nil || next.index != manifest.Range{} && !next.indexed:
		return manifest.Item{}, false
	case !next.segments.empty():
		return next.segments.nth(0).item(), true
	}
	return next.templateFrom(0, now)
}
