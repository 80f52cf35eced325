package catalog

import (
	"maps"
	"slices"
	"strings"

	"github.com/peeredge/peeredge/internal/manifest"
)

// maxVersions bounds the documents under one name. An origin that lists other
// segment names for each viewer makes a new one every time.
const maxVersions = 256

// Learn takes in a manifest. It is cheap for one that it has just seen.
func (c *Catalog) Learn(src Source, m *manifest.Manifest) Change {
	name := src.Name(src.URL)
	if c.confirm(src, name, m) {
		return Change{}
	}
	next := newDraft(src, name, m, int(c.limit.Load()))

	c.mu.Lock()
	defer c.mu.Unlock()
	s := c.spaces[src.Space]
	if s == nil {
		s = newSpace(src.Space)
		c.spaces[src.Space] = s
	}
	d := s.match(next)
	first := d == nil
	if first {
		c.serial++
		d = newDocument(s)
		d.serial, d.folder = c.serial, folderOf(name)
		d.place = c.recent.PushFront(d)
	}
	d.addName(name)
	rival := d.rival(name)
	change := d.update(next)
	// What lies outside is checked with the origin once the new run lists it.
	change.Dropped = slices.DeleteFunc(d.ownNames(change.Dropped), func(name string) bool { return !d.contains(name) })
	if d.displaces(rival, next) {
		change.Doubted, change.Gap = true, false
		d.doubt(src.Received)
		rival.doubt(src.Received)
	} else if first && d.live {
		change.Doubted, change.Gap = rival == nil, true
		for _, other := range d.dormantSharers(src.Received) {
			other.trust.doubted = src.Received.UnixNano()
		}
	}
	d.link(next)
	c.touch(d)
	if versions := s.documents[name]; len(versions) > maxVersions {
		c.evict(versions[0])
	}
	c.resize(d)
	change.Lost, c.lost = c.lost, 0
	return change
}

// confirm reports whether the manifest is one that the catalog is up to date with.
func (c *Catalog) confirm(src Source, name string, m *manifest.Manifest) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := c.spaces[src.Space]
	if s == nil || m.Fingerprint == 0 {
		return false
	}
	for _, d := range slices.Backward(s.documents[name]) {
		// The same text reaches further when a clock drives it.
		if slices.Contains(d.fingerprints, m.Fingerprint) && (!d.clocked || !src.Received.After(d.received)) && d.undisturbed(src, name, m.Checksum) {
			d.markFurthest(src)
			c.touch(d)
			return true
		}
	}
	return false
}

// undisturbed reports whether a text that d knows can be no sign of other bytes.
func (d *document) undisturbed(src Source, name string, checksum uint32) bool {
	last, known := d.stamps.of(name, src.Personal)
	sameText := last.text == 0 || last.text == checksum
	return known && sameText && !d.missing && last.validator == src.Validator && (!d.live || !d.unpolled(src.Requested)) && d.rival(name) == nil
}

func (c *Catalog) touch(d *document) {
	// Viewers fetch a multivariant playlist once, and need it for as long as they watch.
	if parent := d.space.parent(d.names[0]); parent != nil {
		c.recent.MoveToFront(parent.place)
	}
	c.recent.MoveToFront(d.place)
}

// Forgot reports whether the manifest with this name has gone for lack of room, if it
// was learnt before. It takes no lock while nothing has gone.
func (c *Catalog) Forgot(space, name string) bool {
	if c.forgotten.Load() == 0 {
		return false
	}
	c.mu.RLock()
	defer c.mu.RUnlock()
	s := c.spaces[space]
	return s == nil || len(s.documents[name]) == 0
}

// Imports returns the variables of the multivariant playlist that lists src.
func (c *Catalog) Imports(src Source) map[string]string {
	name := src.Name(src.URL)
	c.mu.RLock()
	defer c.mu.RUnlock()
	if s := c.spaces[src.Space]; s != nil {
		if parent := s.parent(name); parent != nil {
			return maps.Clone(parent.variables)
		}
	}
	return nil
}

// match returns the document that next is a copy or an update of.
func (s *space) match(next *draft) *document {
	if d := s.signed[next.signature]; d != nil && d.beside(next.name) {
		return d
	}
	var fallback *document
	for _, d := range s.candidates(next) {
		if d.format != next.Format || !d.live && !next.Live || d.multivariant || next.Multivariant {
			continue
		}
		named := slices.Contains(d.names, next.name)
		alike := named || slices.ContainsFunc(d.names, func(name string) bool { return sameShape(name, next.name) })
		// A clip or a recording shares segments with a live stream, but neither ends nor resumes it.
		if !alike && d.live != next.Live {
			continue
		}
		if !named && d.timeShifted(next) {
			continue
		}
		agree, conflict := d.compare(next)
		below := d.whollyAbove(next)
		if agree && !conflict && (alike || !below) {
			return d
		}
		if fallback == nil && alike && (below || !conflict) && d.succeededBy(next, named, below) {
			fallback = d
		}
	}
	return fallback
}

// succeededBy decides for a manifest that has no segment in common with d. Segment
// names of another pattern mean another rendition, unless the encoder restarted.
func (d *document) succeededBy(next *draft, named, below bool) bool {
	renamed := false
	for _, from := range next.renditions {
		if r := d.renditions[from.key()]; r != nil && r.id == from.id {
			return true
		} else if r != nil && from.numbered && next.Live {
			renamed = true
		}
	}
	return named && (!renamed || below || next.Requested.Before(d.restartedAt))
}

// candidates lists the documents that have next's name, its renditions or its segments.
func (s *space) candidates(next *draft) []*document {
	found := slices.Clone(s.documents[next.name])
	slices.Reverse(found)
	add := func(d *document) {
		if len(found) < 2*maxVersions && d.beside(next.name) && !slices.Contains(found, d) {
			found = append(found, d)
		}
	}
	for _, r := range next.renditions {
		for _, d := range s.live[r.id] {
			add(d)
		}
		if len(r.segments) == 0 {
			continue
		}
		for _, e := range [...]*entry{r.segments[0], r.segments[len(r.segments)/2]} {
			var sharers listers
			s.collect(query{name: e.name, only: func(r *rendition) bool { return r.document.beside(next.name) }}, &sharers)
			for _, l := range sharers.all() {
				add(l.rendition.document)
			}
		}
	}
	return found
}

// sameShape reports whether two names differ only in the values of their queries,
// as they do with a token or a cache buster.
func sameShape(a, b string) bool {
	return pathOf(a) == pathOf(b) && slices.Equal(queryKeys(a), queryKeys(b))
}

func queryKeys(name string) (keys []string) {
	_, query, _ := strings.Cut(name, "?")
	for pair := range strings.SplitSeq(query, "&") {
		if key, _, found := strings.Cut(pair, "="); found {
			keys = append(keys, key)
		}
	}
	return keys
}

// compare reports whether next and d have a segment in common, and whether they
// list different ones under one number.
func (d *document) compare(next *draft) (agree, conflict bool) {
	for _, from := range next.renditions {
		r := d.renditions[from.key()]
		switch {
		case r == nil:
			continue
		case r.versions != nil:
			agree = true
			continue
		case r.indexed:
			continue
		}
		for _, e := range from.segments {
			if known, found := r.segments.at(e.order); found {
				if !known.hasName(e.name) || known.byteRange() != e.Range {
					return agree, true
				}
				agree = true
			}
		}
	}
	return agree, false
}
