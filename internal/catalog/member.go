package catalog

import (
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
)

// Member is a segment, a part or an init section as one rendition lists it.
type Member struct {
	Listing
	// Quality is greater for better renditions, and 0 if no manifest tells it.
	Quality float64
	// Common says that all viewers of the rendition were told the same names. If
	// not, it is known by its manifest's URL, and a name may be one viewer's own.
	Common bool
}

// AnyLength is the length of a wanted range of which only the offset is known.
const AnyLength = -2

// Member returns what the rendition with this id lists at exactly these bytes of
// name. An empty id stands for any rendition. The catalog knows no sizes, so a
// whole file or a range without an end matches every length.
func (c *Catalog) Member(space, id, name string, want manifest.Range, now time.Time) (Member, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	at := c.locateMember(space, id, name, want, now)
	l, found := at.listing(name, now)
	if !found {
		return Member{}, false
	}
	at.rendition.document.markUsed(now) // viewers whom peers feed ask the edge for little else
	return Member{Listing: l, Quality: at.rendition.rated(), Common: at.rendition.numbered}, true
}

// After is Next for a member of the rendition with this id. What it returns may
// belong to the next period's rendition.
func (c *Catalog) After(space, id, name string, want manifest.Range, now time.Time) (manifest.Item, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	at := c.locateMember(space, id, name, want, now)
	return at.next(want.Offset, now)
}

func (c *Catalog) locateMember(space, id, name string, want manifest.Range, now time.Time) (at location) {
	s := c.spaces[space]
	if s == nil {
		return at
	}
	var found listers
	s.collect(query{name: name, offset: want.Offset}, &found)
	owner, best := s.ownerAmong(found.all(), name, now), 0
	if s.keys[name].overrules(owner, name) || owner == nil {
		return at
	}
	eligible := func(r *rendition) bool { return (id == "" || r.publicID() == id) && r.document.neighbours(owner) }
	if found.n == maxChain {
		found.n = 0 // the wanted rendition may be among those that found no room
		s.collect(query{name, want.Offset, eligible}, &found)
	}
	for i := range found.n {
		r, e := found.found[i].rendition, found.found[i].before
		if !e.exists() || !eligible(r) || e.expired(now.UnixNano()) || expired(r.until, now.UnixNano()) {
			continue
		}
		if score := match(e.kind(), e.byteRange(), want); score > best {
			best, at = score, location{rendition: r, listed: e}
		}
	}
	if at.rendition != nil || want.Offset != 0 {
		return at
	}
	s.eachTemplate(name, func(r *rendition) bool {
		if eligible(r) {
			if v, i, found := r.spelled(name, now); found {
				at = location{rendition: r, version: v, index: i}
			}
		}
		return at.rendition == nil
	})
	return at
}

// match ranks an entry as the meaning of a wanted range. It is 0 for other bytes.
func match(kind manifest.Kind, bytes, want manifest.Range) (score int) {
	switch {
	case bytes.Offset != want.Offset:
		return 0
	case bytes.Length == want.Length:
		score = 4
	case bytes.Length <= 0, want.Length == AnyLength:
		score = 2
	default:
		return 0
	}
	if kind == manifest.KindSegment {
		score++
	}
	return score
}
