package edge

import (
	"net/http"

	"github.com/peeredge/peeredge/segstore"
)

// A holdingState says how far the edge is from vouching for a segment.
type holdingState uint8

const (
	stateAbsent   holdingState = iota // not stored, or stale
	stateUnhashed                     // its file is fresh, but its range has no digests
	stateUnfit                        // no fetch would make it fit for peers
	stateReady
)

// A holding is what the store has of a segment.
type holding struct {
	state holdingState
	// description is that of the file, of its head, or of a range that is stored by itself.
	description
	// part is the segment within its file.
	part    span
	digests []digest
	slices  []heldSlice
}

type heldSlice struct {
	description
	key   segstore.Key
	index int64
}

// survey reads no bytes and changes nothing in the store.
func (q *inquiry) survey() (held holding) {
	known, ok := q.recall(q.edge.cache.store.Describe)
	if !ok {
		return held
	}
	held.description = known
	r, f := known.Meta, q.freshnessOf(known.Fetched, known.Meta)
	switch {
	case r.ok() && (!r.fitForPeers() || f.lifetime <= 0):
		held.state = stateUnfit
		return held
	case !f.fresh():
		return held
	}
	switch held.part, ok = q.partOf(r, known.Size); {
	case !ok:
		held.state = stateUnfit
	case held.part.end-held.part.start == known.Size:
		held.state, held.digests = stateReady, known.Digests
	case q.findDigests(&held):
		held.state = stateReady
	default:
		held.state = stateUnhashed
	}
	return held
}

// partOf places the segment in the file that r stands for, given the size of r's
// body. It reports false unless the file has all of it.
func (q *inquiry) partOf(r *record, size int64) (part span, ok bool) {
	switch {
	case !r.ok(), !q.ranged && (r.sliced() || r.Status != http.StatusOK):
		return part, false
	case !q.ranged:
		part, ok = span{0, size, size}, size > 0
	case r.Status == http.StatusPartialContent:
		sent, known := parseContentRange(r.Header)
		part, ok = q.wanted.within(sent.size)
		ok = ok && known && part == sent
	case r.sliced():
		part, ok = q.wanted.within(r.Size)
	default:
		part, ok = q.wanted.within(size)
	}
	length := part.end - part.start
	agrees := func(stated int64) bool { return stated <= 0 || stated == length }
	return part, ok && agrees(q.member.Range.Length) && agrees(q.length) && length <= q.edge.SegmentBytes
}

// findDigests looks a range up by the blocks that the store now has under it.
func (q *inquiry) findDigests(held *holding) (found bool) {
	cache, name := q.edge.cache, newRangeName(held.part)
	if held.Meta.sliced() {
		file := fileKey(&entry{Key: q.slot(), Meta: held.Meta})
		for index := held.part.start / sliceBytes; index*sliceBytes < held.part.end; index++ {
			key := sliceKey(file, index)
			slice, known := cache.store.Describe(key)
			if !known || slice.Meta == nil {
				return false
			}
			name.add(index*sliceBytes, slice.Digests)
			held.slices = append(held.slices, heldSlice{slice, key, index})
		}
	} else {
		name.add(0, held.Digests)
	}
	held.digests, found = cache.ranges.get(name.sum())
	return found
}
