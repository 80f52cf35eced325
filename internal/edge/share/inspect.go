package share

import (
	"net/http"

	"github.com/peeredge/peeredge/internal/edge/cache"
	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/segstore"
)

// A readiness says how far the edge is from vouching for a segment.
type readiness uint8

const (
	stateAbsent   readiness = iota // not stored, or stale
	stateUnhashed                  // its file is fresh, but its range has no digests
	stateUnfit                     // no fetch would make it fit for peers
	stateReady
)

// A segmentState is what the store has of a segment.
type segmentState struct {
	state readiness
	// description is that of the file, of its head, or of a range that is stored by itself.
	cache.Description
	// part is the segment within its file.
	part    httpcache.Span
	digests []Digest
	slices  []heldSlice
}

type heldSlice struct {
	cache.Description
	key   segstore.Key
	index int64
}

// inspect reads no bytes and changes nothing in the store.
func (q *DigestLookup) inspect() (held segmentState) {
	known, ok := q.Recall(q.Cache.Store.Describe)
	if !ok {
		return held
	}
	held.Description = known
	r, f := known.Meta, q.FreshnessOf(known.Fetched, known.Meta)
	useless := !r.FitForPeers() || f.Lifetime <= 0
	switch {
	case r.OK() && useless:
		held.state = stateUnfit
		return held
	case !f.Fresh():
		return held
	}
	switch held.part, ok = q.partOf(r, known.Size); {
	case !ok:
		held.state = stateUnfit
	case held.part.End-held.part.Start == known.Size:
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
func (q *DigestLookup) partOf(r *cache.Record, size int64) (part httpcache.Span, ok bool) {
	inOnePiece := !r.Sliced() && r.Status == http.StatusOK
	switch {
	case !r.OK(), !q.Ranged && !inOnePiece:
		return part, false
	case !q.Ranged:
		part, ok = httpcache.WholeSpan(size), size > 0
	case r.Status == http.StatusPartialContent:
		sent, known := httpcache.SentRange(r.Header)
		part, _ = q.Wanted.Within(sent.LeastSize())
		ok = known && sent.Covers(q.Wanted) && part.Start == sent.Start && part.End == sent.End
	case r.Sliced():
		part, ok = q.Wanted.Within(r.Size)
	default:
		part, ok = q.Wanted.Within(size)
	}
	length := part.End - part.Start
	agrees := func(stated int64) bool { return stated <= 0 || stated == length }
	return part, ok && agrees(q.Member.Range.Length) && agrees(q.length) && length <= q.Cache.SegmentBytes
}

// findDigests looks a range up by the blocks that the store now has under it.
func (q *DigestLookup) findDigests(held *segmentState) (found bool) {
	shared, name := q.Cache, newRangeName(held.part)
	if held.Meta.Sliced() {
		file := cache.FileKey(&cache.Entry{Key: q.Slot(), Meta: held.Meta})
		for index := held.part.Start / cachekey.SliceBytes; index*cachekey.SliceBytes < held.part.End; index++ {
			key := cache.SliceKey(file, index)
			slice, known := shared.Store.Describe(key)
			if !known || slice.Meta == nil {
				return false
			}
			name.add(index*cachekey.SliceBytes, slice.Digests)
			held.slices = append(held.slices, heldSlice{slice, key, index})
		}
	} else {
		name.add(0, held.Digests)
	}
	held.digests, found = q.sharer.ranges.get(name.sum())
	return found
}
