package stats

import (
	"hash/maphash"
	"sync/atomic"
	"time"
)

const (
	// A visit lasts this long after its viewer's latest request.
	visitLasts = 30 * time.Minute
	visitSlots = 1 << 15
)

// visits remember which stream each viewer last asked for. A viewer who never gets a
// segment has no ticket, and only this says where its report belongs. A newcomer takes
// the slot of whoever had it.
type visits struct {
	seed  maphash.Seed
	slots [visitSlots]atomic.Pointer[visit]
}

type visit struct {
	viewer uint64
	stream *Stream
	// at is in Unix seconds.
	at atomic.Int64
}

func (all *visits) slotOf(v Viewer) (*atomic.Pointer[visit], uint64) {
	address := v.Address.As16()
	id := maphash.Bytes(all.seed, address[:]) ^ maphash.String(all.seed, v.UserAgent)
	return &all.slots[id%visitSlots], id
}

// Visit notes that v has got past the site's guards to a stream. It takes no lock.
func (s *Counters) Visit(v Viewer, stream *Stream, now time.Time) {
	if s == nil {
		return
	}
	slot, id := s.visits.slotOf(v)
	last := slot.Load()
	if last != nil && last.viewer == id && last.stream == stream {
		last.at.Store(now.Unix())
		return
	}
	last = &visit{viewer: id, stream: stream}
	last.at.Store(now.Unix())
	slot.Store(last)
}

// Visited returns the stream that v has lately asked for, or nil.
func (s *Counters) Visited(v Viewer, now time.Time) *Stream {
	if s == nil {
		return nil
	}
	slot, id := s.visits.slotOf(v)
	if last := slot.Load(); last != nil && last.viewer == id && now.Sub(time.Unix(last.at.Load(), 0)) < visitLasts {
		return last.stream
	}
	return nil
}
