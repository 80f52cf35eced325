package catalog

import (
	"maps"
	"slices"
	"sort"
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
)

const (
	maxOpenings = 8
	// liveStart is how many segments from the end players begin a live playlist.
	liveStart = 3
)

// Position is how far a viewer has come in a stream. Index counts in live
// playlists, whose times do not line up with each other's.
type Position struct {
	Time  time.Duration
	Index int64
}

// Opening is what a player asks for first of a rendition.
type Opening struct {
	Rendition string
	// Items are an init section, a segment, or both in that order.
	Items []manifest.Item
	// Resumed says that the viewer's place in the stream is known, and not guessed.
	Resumed bool
}

// Openings returns what follows a request for a manifest or an init section. It
// leaves out the segment where the player has renditions to choose from. Resume
// says where in a stream this viewer is; it is called under the catalog's lock.
func (c *Catalog) Openings(space, name string, offset int64, now time.Time, resume func(stream string) (Position, bool)) (openings []Opening) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if at := c.locate(space, name, offset, now); at.entry != nil && at.entry.Kind == manifest.KindInit && len(c.spaces[space].documents[name]) == 0 {
		r := at.rendition
		position, resumed := resume(r.document.stream)
		if segment, found := r.opening(position, resumed, now); found {
			return []Opening{{r.publicID(), []manifest.Item{segment}, resumed}}
		}
		return nil
	}
	s := c.spaces[space]
	if s == nil || len(s.documents[name]) == 0 {
		return nil
	}
	d := s.documents[name][len(s.documents[name])-1]
	renditions, choices := d.startingRenditions()
	position, resumed := resume(d.stream)
	for _, r := range renditions[:min(len(renditions), maxOpenings)] {
		o := Opening{Rendition: r.publicID(), Resumed: resumed}
		if n := len(r.inits); n > 0 && d.live {
			o.Items = append(o.Items, r.inits[n-1].Item)
		} else if n > 0 {
			o.Items = append(o.Items, r.inits[0].Item)
		}
		if segment, found := r.opening(position, resumed, now); found && choices[r.track] == 1 {
			o.Items = append(o.Items, segment)
		}
		openings = append(openings, o)
	}
	return openings
}

// startingRenditions returns those of the first period, or of the last if d is
// live, and how many each track has.
func (d *document) startingRenditions() (renditions []*rendition, choices map[manifest.Track]int) {
	later := map[string]bool{}
	for _, r := range d.renditions {
		later[r.following] = r.following != ""
	}
	choices = map[manifest.Track]int{}
	for _, key := range slices.Sorted(maps.Keys(d.renditions)) {
		r := d.renditions[key]
		played := r.track != manifest.IFrames && r.track != manifest.Images
		if played && r.until == 0 && (d.live && r.following == "" || !d.live && !later[key]) {
			renditions = append(renditions, r)
			choices[r.track]++
		}
	}
	return renditions, choices
}

func (r *rendition) opening(at Position, resumed bool, now time.Time) (manifest.Item, bool) {
	live, n := r.document.live, r.segments.len()
	i := max(n-liveStart, 0)
	switch {
	case r.index != manifest.Range{} && !r.indexed:
		return manifest.Item{}, false // its one segment is the whole file
	case n == 0 && live && !resumed:
		return manifest.Item{}, false // each player has its own distance from the live edge
	case n == 0:
		return r.templateFrom(at.Time, now)
	case !live:
		i = sort.Search(n, func(i int) bool {
			start, duration := r.segments.nth(i).times()
			return start+duration > at.Time
		})
	case resumed:
		i = sort.Search(n, func(i int) bool { return r.segments.nth(i).order() >= at.Index })
	}
	if i == n {
		return manifest.Item{}, false
	}
	return r.segments.nth(i).item(), true
}
