package catalog

import (
	"cmp"
	"iter"
	"slices"
	"sort"
)

// A live refresh adds a batch of a segment or two. Once there are maxUnmerged of those,
// all but the newest are packed together. The newest are those that tokens renew most often.
const (
	maxUnmerged  = 40
	keptUnmerged = 8
)

// segmentList is a rendition's segments, sorted by order. It keeps its space's index up to date.
type segmentList struct {
	batches  []*batch // none is empty
	unmerged int      // how many of the last were added one by one
}

func (l *segmentList) empty() bool { return len(l.batches) == 0 }

func (l *segmentList) len() (n int) {
	for _, b := range l.batches {
		n += b.len()
	}
	return n
}

// nth takes a position below len.
func (l *segmentList) nth(i int) segment {
	k := 0
	for ; i >= l.batches[k].len(); k++ {
		i -= l.batches[k].len()
	}
	return segment{l.batches[k], l.batches[k].first + i}
}

// last needs a list that is not empty.
func (l *segmentList) last() segment {
	b := l.batches[len(l.batches)-1]
	return segment{b, b.end - 1}
}

// reaching returns the position of the first batch that reaches this order.
func (l *segmentList) reaching(order int64) int {
	return sort.Search(len(l.batches), func(k int) bool { return l.batches[k].lastOrder >= order })
}

// from returns the first segment with at least this order.
func (l *segmentList) from(order int64) (segment, bool) {
	if k := l.reaching(order); k < len(l.batches) {
		return l.batches[k].from(order), true
	}
	return segment{}, false
}

func (l *segmentList) at(order int64) (segment, bool) {
	s, found := l.from(order)
	return s, found && s.order() == order
}

func (l *segmentList) all() iter.Seq[segment] {
	return func(yield func(segment) bool) {
		for _, b := range l.batches {
			for i := b.first; i < b.end; i++ {
				if !yield(segment{b, i}) {
					return
				}
			}
		}
	}
}

// add takes entries that are sorted by order, and of which l has none.
func (l *segmentList) add(r *rendition, entries []*entry) {
	if len(entries) == 0 {
		return
	}
	had := len(l.batches)
	if first := l.reaching(entries[0].order); first < had {
		end := min(l.reaching(entries[len(entries)-1].order)+1, had)
		entries = append(unpack(l.batches[first:end]), entries...)
		slices.SortFunc(entries, func(a, b *entry) int { return cmp.Compare(a.order, b.order) })
		l.replace(first, end, packBatches(r, entries))
		return
	}
	if l.replace(had, had, packBatches(r, entries)); had > 0 {
		l.unmerged = min(l.unmerged, had) + len(l.batches) - had
	}
	if n := len(l.batches); l.unmerged >= maxUnmerged {
		// The batch before them may have room for more.
		first, end := max(n-l.unmerged-1, 0), n-keptUnmerged
		l.replace(first, end, packBatches(r, unpack(l.batches[first:end])))
		l.unmerged = keptUnmerged
	}
}

func unpack(batches []*batch) (entries []*entry) {
	for s := range (&segmentList{batches: batches}).all() {
		entries = append(entries, s.unpack())
	}
	return entries
}

// replace puts other batches in place of those from first up to end.
func (l *segmentList) replace(first, end int, with []*batch) {
	for _, b := range l.batches[first:end] {
		b.rendition.document.space.segments.remove(b)
	}
	for _, b := range with {
		b.rendition.document.space.segments.add(b)
	}
	l.batches = slices.Replace(l.batches, first, end, with...)
}

func (l *segmentList) clear() { l.replace(0, len(l.batches), nil) }

// leave records that the segments below an order have left the window, unless they had before.
func (l *segmentList) leave(below, until int64) {
	for s := range l.all() {
		if s.until() != 0 {
			continue
		}
		if s.order() >= below {
			return
		}
		s.setUntil(until)
	}
}

// left counts the segments that have left the window.
func (l *segmentList) left() (n int) {
	for _, b := range l.batches {
		for _, until := range b.until[min(b.first, len(b.until)):] {
			if until != 0 {
				n++
			}
		}
	}
	return n
}

// dropLeft asks gone, in order, about each segment that has left the window.
func (l *segmentList) dropLeft(gone func(segment) bool) {
	var emptied bool
	for k := 0; k < len(l.batches); k++ {
		b := l.batches[k]
		var holes []int
		for i := b.first; i < len(b.until); i++ {
			switch {
			case b.until[i] == 0 || !gone(segment{b, i}):
			case i == b.first:
				b.first++
			default:
				holes = append(holes, i)
			}
		}
		if holes != nil {
			rest := b.without(holes)
			l.replace(k, k+1, rest)
			k += len(rest) - 1
		} else if b.len() == 0 {
			b.rendition.document.space.segments.remove(b)
			emptied = true
		}
	}
	if emptied {
		l.batches = slices.DeleteFunc(l.batches, func(b *batch) bool { return b.len() == 0 })
	}
}

// without packs b anew, without the segments at these sorted positions.
func (b *batch) without(holes []int) []*batch {
	var kept []*entry
	for i := b.first; i < b.end; i++ {
		if _, gone := slices.BinarySearch(holes, i); !gone {
			kept = append(kept, segment{b, i}.unpack())
		}
	}
	return packBatches(b.rendition, kept)
}

// shorten keeps as many of the newest batches, or of the oldest, as fit in room. It reports whether any went.
func (l *segmentList) shorten(room int, keepNewest bool) bool {
	n, kept := len(l.batches), 0
	for ; kept < n; kept++ {
		b := l.batches[kept]
		if keepNewest {
			b = l.batches[n-1-kept]
		}
		if room -= b.bytes(); room < 0 {
			break
		}
	}
	if keepNewest {
		l.replace(0, n-kept, nil)
	} else {
		l.replace(kept, n, nil)
	}
	return kept < n
}

func (l *segmentList) bytes() (size int) {
	for _, b := range l.batches {
		size += b.bytes()
	}
	return size
}
