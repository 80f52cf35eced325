package catalog

import (
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
)

// maxChain bounds the renditions weighed for one name. An advertisement may be in thousands.
const maxChain = 16

// Find returns what the manifests say of a name. Offset picks among the byte ranges
// of one file; if it lies in none, the result is some range of that file. A name
// that any manifest lists as a key is a key, and so is an unlisted one that differs
// from a key's only in its query. Find does not allocate.
func (c *Catalog) Find(space, name string, offset int64, now time.Time) (Listing, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	at := c.locate(space, name, offset, now)
	return at.listing(now)
}

func (at *location) listing(now time.Time) (Listing, bool) {
	switch {
	case at.rendition == nil:
		return Listing{}, false
	case at.entry == nil:
		return at.rendition.templateListing(at.version, at.index, now), true
	}
	e, l := at.entry, at.rendition.listing()
	l.Kind, l.Range, l.Start, l.Duration, l.Index, l.Pending = e.Kind, e.Range, e.Start, e.Duration, e.Sequence, e.Hint
	if e.listedAt != 0 {
		l.ListedAt = time.Unix(0, e.listedAt)
	}
	return l, true
}

func (r *rendition) listing() Listing {
	d := r.document
	return Listing{Rendition: r.id, Playlist: d.names[0], Stream: d.stream, Live: d.live, Window: d.window}
}

// location is an entry, or else a segment of a template.
type location struct {
	rendition *rendition
	entry     *entry
	version   version
	index     int64
}

func (c *Catalog) locate(space, name string, offset int64, now time.Time) (at location) {
	s := c.spaces[space]
	if s == nil {
		return at
	}
	if f := s.files[name]; f != nil {
		at.rendition, at.entry = choose(f, offset, now.UnixNano())
	}
	if at.rendition == nil {
		s.eachTemplate(name, func(r *rendition) bool {
			v, i, found := r.spelled(name, now)
			if found {
				at = location{rendition: r, version: v, index: i}
			}
			return !found
		})
	}
	if at.rendition == nil {
		if f := s.files[anyQuery(name)]; f != nil && f.kind() == manifest.KindKey {
			at.rendition, at.entry = f.rendition, f.entries[0]
		}
	}
	// Loading first keeps the cache line shared between cores.
	if at.rendition != nil && !at.rendition.document.used.Load() {
		at.rendition.document.used.Store(true)
	}
	return at
}

// choose picks the entry that a request at offset most likely means.
func choose(f *file, offset, now int64) (r *rendition, chosen *entry) {
	if f.kind() == manifest.KindKey {
		return f.rendition, f.entries[0]
	}
	best := -1
	for n := 0; f != nil && n < maxChain; f, n = f.next, n+1 {
		e := f.entries[len(f.entries)-1]
		if len(f.entries) > 1 {
			if i := f.after(offset); i > 0 && !expired(f.entries[i-1].until, now) {
				e = f.entries[i-1]
			}
		}
		// A range that two manifests list stays with the first, so that its viewers stay one swarm.
		score := fit(f.rendition, e, offset)
		wins := score > best || score == best && e.Range == chosen.Range && e.Range.Length > 0 && !f.rendition.document.live
		if wins && !expired(e.until, now) && !expired(f.rendition.until, now) {
			best, r, chosen = score, f.rendition, e
		}
	}
	return r, chosen
}

// fit ranks an entry by its range, then by how usual a request for it is.
func fit(r *rendition, e *entry, offset int64) (score int) {
	switch {
	case e.Range.Offset == offset:
		score = 32
	case e.Range.Contains(offset):
		score = 16
	}
	switch {
	case e.Kind == manifest.KindInit && e.Range.Length > 0 && score > 0:
		score += 4
	case e.Kind == manifest.KindSegment:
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
	r, e := at.rendition, at.entry
	switch {
	case r == nil:
		return manifest.Item{}, false
	case e == nil:
		position := at.version.Position(at.index)
		// Starts and durations are rounded down, so their sum may fall just short.
		if item, found := r.templateFrom(position.Start+position.Duration+1, now); found {
			return item, true
		}
		if at.index+1 < at.version.Len() {
			return manifest.Item{}, false
		}
	case !e.Range.Contains(offset):
		return manifest.Item{}, false
	case e.Kind == manifest.KindPart:
		return r.parts.after(e)
	case e.Kind != manifest.KindSegment:
		return manifest.Item{}, false
	default:
		if item, found := r.segments.after(e); found {
			return item, true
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
	case len(next.segments) > 0:
		return next.segments[0].Item, true
	}
	return next.templateFrom(0, now)
}
