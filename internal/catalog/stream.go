package catalog

import (
	"slices"
	"strings"
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
)

// Bounds on the names that templates expand to, for one restart and for one stream.
const (
	maxDropped = 1 << 16
	maxPurged  = manifest.DefaultSegments
)

// Stream returns the sorted names of a manifest, of the playlists under it, and of
// their segments, parts and init sections. It leaves out what belongs to another
// title. A name without a query stands for that path under any query.
func (c *Catalog) Stream(space, manifestName string) []string {
	c.mu.RLock()
	defer c.mu.RUnlock()
	s := c.spaces[space]
	if s == nil {
		return nil
	}
	var names []string
	pending := s.named(manifestName)
	for seen := map[*document]bool{}; len(pending) > 0; pending = pending[1:] {
		d := pending[0]
		if seen[d] {
			continue
		}
		seen[d] = true
		// A template's clock runs on until players reload the manifest.
		limit := max(maxPurged-len(names), maxHistory)
		names = append(append(names, d.names...), d.ownNames(d.segmentNames(d.received.Add(d.keep()), limit))...)
		for _, playlist := range d.auxiliary.playlists {
			if children := s.named(playlist.name); d.leadsTo(playlist.name, children) {
				names, pending = append(names, playlist.name), append(pending, children...)
			}
		}
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// leadsTo reports whether a playlist that d lists is part of d's stream. One outside
// d's folder is another title if viewers found it before d was read.
func (d *document) leadsTo(name string, read []*document) bool {
	if parent := d.space.parent(name); parent != nil && parent.precedes(d, name) || d.space.owner(name, d.received) != nil && len(read) == 0 {
		return false
	}
	return d.contains(name) || len(read) > 0 && !slices.ContainsFunc(read, func(child *document) bool { return child.serial < d.serial })
}

func (s *space) named(name string) (found []*document) {
	path := strings.TrimSuffix(name, "?")
	if strings.Contains(path, "?") {
		return slices.Clone(s.documents[name])
	}
	for alias, documents := range s.documents {
		if pathOf(alias) == path {
			found = append(found, documents...)
		}
	}
	return found
}

// segmentNames returns the sorted names of all the media that d lists or has listed.
func (d *document) segmentNames(now time.Time, limit int) []string {
	var names []string
	for _, r := range d.renditions {
		for _, e := range slices.Concat(r.inits, r.parts) {
			names = append(names, e.name)
		}
		for s := range r.segments.all() {
			names = append(names, s.name())
		}
		names = r.templateNames(r.past.appendTo(names), now, int64(limit/len(d.renditions)))
	}
	slices.Sort(names)
	return slices.Compact(names)
}
