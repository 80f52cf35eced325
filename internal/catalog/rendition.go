package catalog

import (
	"cmp"
	"slices"
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
)

const (
	// maxHistory bounds the entries of one kind that have left the window.
	maxHistory = 1024
	// The memory of an entry with its place in the index, and of a rendition, without their texts.
	entryBytes     = 280
	renditionBytes = 900
)

// entry is one listed item. A segment is one only on its way into a batch.
// Times are in Unix nanoseconds, and 0 for none.
type entry struct {
	manifest.Item
	name     string
	order    int64 // its place in its series
	listedAt int64
	until    int64 // set once it has left the window
	delta    bool  // it came in a delta update, which may lack the tags of earlier segments
}

func (e *entry) size() int { return entryBytes + len(e.URL) + len(e.name) }

func expired(until, now int64) bool { return until != 0 && until < now }

// series is entries of one kind, sorted by order.
type series []*entry

func (s series) search(order int64) (int, bool) {
	return slices.BinarySearchFunc(s, order, func(e *entry, order int64) int { return cmp.Compare(e.order, order) })
}

// rendition is what a document lists of one encoding, in one period.
type rendition struct {
	document   *document
	serial     uint64 // greater for one that was added later
	id, key    string
	track      manifest.Track
	following  string // the key of the same representation in the next period
	until      int64  // set once the manifest no longer has it
	registered bool   // in its space's live index
	numbered   bool   // its id derives from the names that it lists
	quality    float64
	// See publicID.
	claims    claims
	closeness int
	apartID   string
	// discontinuities is how many had left the window of the most advanced manifest.
	discontinuities int64

	segments                      segmentList
	parts, inits, keys, playlists series
	past                          pastNames

	pattern  manifest.Pattern
	versions []version // of its template, the newest last
	marks    []mark

	index   manifest.Range // where its file keeps a sidx box
	indexed bool
}

// update is what merging needs to know of a manifest.
type update struct {
	now, listedAt, until int64
	target               time.Duration
	current              bool  // no earlier manifest was further on
	skipped              int64 // segments that a delta update leaves out
}

// relisted returns the until of something known that a manifest lists.
func (u update) relisted(until int64) int64 {
	if u.current || until == 0 {
		return 0
	}
	return u.until
}

// admit readies an entry that is new to its rendition.
func (u update) admit(e *entry) {
	if !e.Hint {
		e.listedAt = u.listedAt
	}
	if !u.current {
		e.until = u.until
	}
}

func (r *rendition) all() [4]*series {
	return [...]*series{&r.inits, &r.parts, &r.keys, &r.playlists}
}

func (r *rendition) merge(from *draftRendition, u update) {
	if u.current {
		r.until, r.index, r.quality, r.discontinuities = 0, from.Index, from.quality, from.Discontinuities
	}
	if r.indexed {
		if len(from.segments) > 0 {
			r.renewFile(from.segments[0])
		}
		return
	}
	if r.document.format == manifest.HLS {
		shift := r.shift(from, u.target)
		for _, e := range slices.Concat(from.segments, from.parts) {
			e.Start += shift
		}
	}
	if len(r.pattern.Fields) > 0 {
		r.mergeTemplate(from.Template, u)
	}
	r.mergeNamed(&r.inits, from.inits, u)
	r.mergeSegments(from, u)
	u.skipped = 0 // a delta update skips no parts
	r.mergeNamed(&r.parts, from.parts, u)
}

// shift returns what puts the starts of a playlist, which count from its own first
// segment, on the rendition's timeline.
func (r *rendition) shift(from *draftRendition, target time.Duration) time.Duration {
	for _, e := range from.segments {
		if known, found := r.segments.at(e.order); found {
			return known.facts().Start - e.Start
		}
	}
	first := from.Sequence + from.Skipped
	if r.segments.empty() {
		return time.Duration(from.Skipped) * target
	}
	last := r.segments.last().facts()
	return last.Start + last.Duration + time.Duration(first-last.order-1)*target
}

// skippedLength is the duration of the segments that a delta update leaves out.
func (r *rendition) skippedLength(from *draftRendition, target time.Duration) time.Duration {
	first, hasFirst := r.segments.at(from.Sequence)
	last, hasLast := r.segments.at(from.Sequence + from.Skipped - 1)
	if !hasFirst || !hasLast {
		return time.Duration(from.Skipped) * target
	}
	start, duration := last.times()
	return start + duration - first.facts().Start
}

// renewFile is for a file that its index has split. Only the token in its URL can have changed.
func (r *rendition) renewFile(file *entry) {
	for _, b := range r.segments.batches {
		if s := (segment{b, b.first}); s.hasName(file.name) && !s.hasURL(file.URL) {
			b.packURLs(slices.Repeat([]*entry{file}, b.end))
		}
	}
}

// mergeSegments joins segments by their numbers, since a name may come round again.
func (r *rendition) mergeSegments(from *draftRendition, u update) {
	var added []*entry
	renewed := map[*batch][]*entry{} // with a fresher token
	for _, e := range from.segments {
		if old, known := r.segments.at(e.order); known {
			if old.setUntil(u.relisted(old.until())); u.current && !old.hasURL(e.URL) && old.hasName(e.name) {
				renewed[old.batch] = append(renewed[old.batch], e)
			}
			continue
		}
		u.admit(e)
		if e.delta = u.skipped > 0; e.Discontinuity && u.current {
			// An encoder that carries on after a restart writes these again.
			for _, init := range r.inits {
				u.admit(init)
			}
		}
		added = append(added, e)
	}
	for b, entries := range renewed {
		b.renewURLs(entries)
	}
	r.segments.add(r, added)
	if u.current {
		r.segments.leave(from.Sequence, u.until)
	}
	excess := r.segments.left() - maxHistory
	r.segments.dropLeft(func(s segment) bool {
		if excess <= 0 && !expired(s.until(), u.now) {
			return false
		}
		excess--
		r.past.add(s.name())
		return true
	})
}

// mergeNamed joins entries that have no number of their own by name and offset.
func (r *rendition) mergeNamed(s *series, entries []*entry, u update) {
	unlisted := *s
	if u.skipped > 0 {
		// The newest may belong to the segments that a delta update leaves out.
		unlisted = unlisted[:max(0, int64(len(unlisted))-u.skipped-maxHistory)]
	}
	for _, e := range unlisted {
		if u.current && e.until == 0 {
			e.until = u.until
		}
	}
	for _, e := range entries {
		old := r.document.space.known(r, e)
		// A part's name that comes round again is another part.
		if old != nil && e.Kind == manifest.KindPart && !old.Hint && e.Sequence > old.Sequence+1 {
			old = nil
		}
		switch {
		case old != nil:
			if old.until = u.relisted(old.until); old.Hint && !e.Hint {
				old.Item, old.listedAt = e.Item, u.listedAt
			} else if u.current && old.Hint == e.Hint {
				old.Item = e.Item
			}
		case u.current || e.Kind != manifest.KindPart:
			if e.order = 0; len(*s) > 0 {
				e.order = (*s)[len(*s)-1].order + 1
			}
			u.admit(e)
			*s = append(*s, e)
			r.document.space.add(r, e)
		}
	}
	// A hint that the origin withdrew will never exist.
	r.dropFrom(s, func(e *entry) bool { return e.Hint && e.until != 0 })
	r.expire(s, u.now)
}

// expire forgets what left the window too long ago, and the oldest beyond the bound.
func (r *rendition) expire(s *series, now int64) {
	excess := -maxHistory
	for _, e := range *s {
		if e.until != 0 {
			excess++
		}
	}
	r.dropFrom(s, func(e *entry) bool {
		if e.until == 0 || excess <= 0 && !expired(e.until, now) {
			return false
		}
		if excess--; e.Kind == manifest.KindInit {
			r.past.add(e.name)
		}
		return true
	})
}

func (r *rendition) dropFrom(s *series, gone func(*entry) bool) {
	*s = slices.DeleteFunc(*s, func(e *entry) bool {
		if !gone(e) {
			return false
		}
		r.document.space.remove(r, e)
		return true
	})
}

// drop leaves the segments alone.
func (r *rendition) drop(gone func(*entry) bool) {
	for _, s := range r.all() {
		r.dropFrom(s, gone)
	}
}

func (r *rendition) measure() int {
	const markBytes, templateBytes = 16, 400
	size := renditionBytes + 2*len(r.key) + markBytes*cap(r.marks) + r.segments.bytes() + r.past.bytes()
	for _, s := range r.all() {
		for _, e := range *s {
			size += e.size()
		}
	}
	for _, v := range r.versions {
		size += templateBytes + v.Bytes()
		for _, literal := range v.URL.Literals {
			size += len(literal)
		}
	}
	return size
}
