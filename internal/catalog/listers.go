package catalog

import "github.com/peeredge/peeredge/internal/manifest"

// maxChain bounds the renditions weighed for one name. An advertisement may be in thousands.
const maxChain = 16

// listed is a segment, or else an entry of another kind. The zero value is neither.
type listed struct {
	segment
	entry *entry
}

func (l listed) exists() bool { return l.entry != nil || l.batch != nil }

func (l listed) kind() manifest.Kind {
	if l.entry != nil {
		return l.entry.Kind
	}
	return manifest.KindSegment
}

func (l listed) byteRange() manifest.Range {
	if l.entry != nil {
		return l.entry.Range
	}
	return l.segment.byteRange()
}

func (l listed) expired(now int64) bool {
	if l.entry != nil {
		return expired(l.entry.until, now)
	}
	return expired(l.until(), now)
}

// A lister is one rendition's segments, or its parts, or its init sections, under one name.
type lister struct {
	rendition *rendition
	// last starts furthest into the file, and before does so among those that start at or
	// before the query's offset. Of several that start alike, both are the newest.
	last, before listed
}

// listers are sorted by precedence, and within one folder the newest first.
type listers struct {
	n     int
	found [maxChain]lister
}

func (ls *listers) all() []lister { return ls.found[:ls.n] }

type query struct {
	name   string
	offset int64
	only   func(*rendition) bool // nil for all
}

// collect finds who lists a name as media, other than by a template. It does not allocate.
func (s *space) collect(q query, into *listers) {
	for f := s.files[q.name]; f != nil && into.n < maxChain; f = f.next {
		if q.only != nil && !q.only(f.rendition) {
			continue
		}
		l := lister{rendition: f.rendition, last: listed{entry: f.entries[len(f.entries)-1]}}
		if i := f.after(q.offset); i > 0 {
			l.before.entry = f.entries[i-1]
		}
		into.found[into.n] = l
		into.n++
	}
	s.segments.collect(&q, into)
}

// addSegments takes what [batch.find] has found. It reports false if enough others come first.
func (ls *listers) addSegments(name string, b *batch, last, before int) bool {
	l := lister{rendition: b.rendition, last: listed{segment: segment{b, last}}}
	if before >= 0 {
		l.before.segment = segment{b, before}
	}
	for i := range ls.n {
		if known := &ls.found[i]; known.rendition == l.rendition && known.last.entry == nil {
			known.last.segment, known.before.segment = further(known.last.segment, l.last.segment), further(known.before.segment, l.before.segment)
			return true
		}
	}
	i := 0
	for i < ls.n && ls.staysAhead(i, &l, name) {
		i++
	}
	if i == maxChain {
		return false
	}
	ls.n = min(ls.n+1, maxChain)
	copy(ls.found[i+1:ls.n], ls.found[i:])
	ls.found[i] = l
	// Where l has won its folder a better place, the newer ones from there come along.
	for k := i + 1; k < ls.n; k++ {
		if other := ls.found[k]; other.neighbours(&l) && other.comesBefore(&l, name) {
			copy(ls.found[i+1:k+1], ls.found[i:k])
			ls.found[i] = other
			i++
		}
	}
	return true
}

// staysAhead reports whether the lister at i comes before l. Against another folder it ranks
// as the best of its own, or a folder would lose its precedence by listing a name again.
func (ls *listers) staysAhead(i int, l *lister, name string) bool {
	known := &ls.found[i]
	if known.neighbours(l) {
		return known.comesBefore(l, name)
	}
	for k := i; k < ls.n; k++ {
		if other := &ls.found[k]; other.neighbours(known) && other.comesBefore(l, name) {
			return true
		}
	}
	return false
}

func (l *lister) neighbours(other *lister) bool {
	return l.rendition.document.neighbours(other.rendition.document)
}

// further picks the one that starts further into the file, or else the newer.
func further(a, b segment) segment {
	switch {
	case a.batch == nil:
		return b
	case b.batch == nil:
		return a
	}
	if x, y := a.batch.value(byteOffset, a.at), b.batch.value(byteOffset, b.at); x > y || x == y && a.order() > b.order() {
		return a
	}
	return b
}

// comesBefore compares l with a lister of segments.
func (l *lister) comesBefore(other *lister, name string) bool {
	d, theirs := l.rendition.document, other.rendition.document
	switch {
	case !d.neighbours(theirs):
		return d.outranks(theirs, l.last.closeness(d, name), other.last.batch.closeness)
	case l.rendition == other.rendition:
		return l.last.kind() == manifest.KindPart
	}
	// A live manifest lists each file at its own time.
	if wholeFile := l.last.entry == nil && l.last.byteRange() == (manifest.Range{}); wholeFile {
		a, b := l.last.listedAt(), other.last.listedAt()
		bothLive, bothTimed := d.live && theirs.live, a != 0 && b != 0
		if timesTell := bothLive || bothTimed; timesTell && a != b {
			return a > b
		}
	}
	return l.rendition.serial > other.rendition.serial
}

// closeness is that of l's name to d, which lists it.
func (l listed) closeness(d *document, name string) int {
	if l.batch != nil {
		return l.batch.closeness
	}
	return d.closeness(name)
}
