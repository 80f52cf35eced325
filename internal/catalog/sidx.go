package catalog

import "github.com/peeredge/peeredge/internal/manifest"

// WantsIndex returns the bytes of a file that LearnIndex needs, if the file is a
// DASH representation whose subsegments are not known yet.
func (c *Catalog) WantsIndex(space, name string) (manifest.Range, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	if r := c.unindexed(space, name); r != nil {
		return r.index, true
	}
	return manifest.Range{}, false
}

func (c *Catalog) unindexed(space, name string) *rendition {
	s := c.spaces[space]
	if s == nil {
		return nil
	}
	var found listers
	s.collect(query{name: name}, &found)
	for _, l := range found.all() {
		r := l.rendition
		if l.last.kind() == manifest.KindSegment && r.index.Length != 0 && !r.indexed && r.document.neighbours(found.found[0].rendition.document) {
			return r
		}
	}
	return nil
}

// LearnIndex takes a file's bytes from offset on. If they cover the range that
// WantsIndex gave, the file is from then on listed by subsegment. An index that
// cannot be read is not asked for again.
func (c *Catalog) LearnIndex(space, name string, offset int64, data []byte) {
	index, wanted := c.WantsIndex(space, name)
	skip := index.Offset - offset
	if !wanted || offset < 0 || skip < 0 || skip+max(index.Length, 1) > int64(len(data)) {
		return
	}
	subsegments, err := manifest.ParseIndex(data[skip:], index.Offset)

	c.mu.Lock()
	defer c.mu.Unlock()
	for r := c.unindexed(space, name); r != nil && r.index == index; r = c.unindexed(space, name) {
		r.indexed = true
		if d := r.document; err == nil && len(subsegments) > 0 {
			r.split(subsegments)
			c.resize(d)
		}
	}
}

// split replaces a whole file by its subsegments. The index counts as an init
// section: players fetch it once, before any media.
func (r *rendition) split(subsegments []manifest.Subsegment) {
	s, whole := r.document.space, *r.segments.nth(0).unpack()
	entries := make([]*entry, len(subsegments))
	for i, sub := range subsegments {
		e := whole
		e.Range, e.Start, e.Duration = sub.Range, whole.Start+sub.Start, sub.Duration
		e.Sequence, e.order = int64(i), int64(i)
		entries[i] = &e
	}
	r.segments.clear()
	r.segments.add(r, entries)
	index := &entry{Item: manifest.Item{Kind: manifest.KindInit, URL: whole.URL, Range: r.index}, name: whole.name}
	if r.index.Length > 0 && s.known(r, index) == nil {
		r.inits = append(r.inits, index)
		s.add(r, index)
	}
}
