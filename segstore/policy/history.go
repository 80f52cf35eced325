package policy

const (
	historyGeneration = 48 << 10
	historyLifetime   = 24 * 60 * 60
	// maxRequests is where a record forgets its older half, so that it follows
	// a change of popularity.
	maxRequests = 256
)

// accesses is a segment's access record.
type accesses struct {
	first, last float64
	requests    float32
	copies      float32 // bytes served, divided by the segment's size
	// joined counts the requests of viewers who did not start at the beginning,
	// and lead is the mean media time that they had watched before it.
	joined, lead float32
}

func (a *accesses) record(s Segment, bytes int64, now float64) {
	switch {
	case a.requests == 0:
		a.first = now
	case a.requests >= maxRequests:
		a.first, a.requests, a.copies, a.joined = (a.first+a.last)/2, a.requests/2, a.copies/2, a.joined/2
	}
	a.first, a.last = min(a.first, now), max(a.last, now)
	a.requests++
	if s.Size > 0 {
		a.copies += float32(min(max(bytes, 0), s.Size)) / float32(s.Size)
	} else {
		a.copies++
	}
}

// include adds an earlier record of the same segment.
func (a *accesses) include(earlier accesses) {
	if a.requests == 0 {
		*a = earlier
	} else if earlier.requests > 0 {
		a.first, a.last = min(a.first, earlier.first), max(a.last, earlier.last)
		a.requests, a.copies = a.requests+earlier.requests, a.copies+earlier.copies
	}
}

// history keeps the access records of segments that are not held, so that one
// that returns is not taken for new. It forgets a generation at a time, which
// bounds it without a list per record.
type history struct {
	young, old map[uint64]accesses
}

func (h *history) put(id uint64, a accesses) {
	if h.young == nil || len(h.young) >= historyGeneration {
		h.young, h.old = map[uint64]accesses{}, h.young
	}
	h.young[id] = a
}

// take removes a record and returns it, or an empty one.
func (h *history) take(id uint64, now float64) accesses {
	a, ok := h.young[id]
	if ok {
		delete(h.young, id)
	} else if a, ok = h.old[id]; ok {
		delete(h.old, id)
	}
	if now-a.last > historyLifetime {
		return accesses{}
	}
	return a
}
