package stats

import (
	"cmp"
	"hash/maphash"
	"sync"
	"sync/atomic"
	"time"
)

// maxRefusals bounds the reasons, of which the wire has fewer.
const maxRefusals = 32

// Counters are what the edge and the tracker count in. They call nobody, so they may be
// used under any lock. They are safe for concurrent use, and nil Counters count nothing.
type Counters struct {
	pending [allCounts]atomic.Int64
	slots   [1 << slotBits]atomic.Pointer[slot]
	other   *Stream
	cohorts cohorts
	visits  visits

	mu         sync.Mutex
	sinceStart Counts
	series     series
	streams    map[string]*Stream
	// retired streams may still be counted on, by a transfer that had begun.
	retired  []*Stream
	crowded  bool
	key      nameKey
	hidden   []string
	refusals map[string]int64
	findings []finding
	unsaved  bool
}

func newCounters() *Counters {
	s := &Counters{sinceStart: newCounts(), series: series{}, streams: map[string]*Stream{}, refusals: map[string]int64{}}
	s.other, s.key = s.named(""), newNameKey()
	s.cohorts, s.visits.seed = newCohorts(), maphash.MakeSeed()
	return s
}

// Add counts n, without a lock.
func (s *Counters) Add(c Count, n int64) {
	if s != nil && n > 0 {
		s.pending[c].Add(n)
	}
}

// Refused counts a request or a connection that the tracker turned down.
func (s *Counters) Refused(reason string) {
	if s == nil {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.refusals) < maxRefusals || s.refusals[reason] > 0 {
		s.refusals[reason]++
	}
}

// flush moves what has been counted into the history. It needs s.mu.
func (s *Counters) flush(now time.Time) {
	sum, own := newCounts(), make(Counts, streamCounts)
	for i := range s.pending {
		sum[i] = s.pending[i].Swap(0)
	}
	take := func(from, into *Stream) {
		for i := range from.pending {
			own[i] = from.pending[i].Swap(0)
		}
		if !own.empty() {
			into.series.add(now, own)
			into.active = now
			sum.add(own)
		}
	}
	for _, st := range s.streams {
		take(st, st)
	}
	for _, st := range s.retired {
		take(st, cmp.Or(s.streams[s.hide(st.name)], s.other))
	}
	s.cohorts.flush(now)
	s.series.add(now, sum)
	s.sinceStart.add(sum)
	s.unsaved = s.unsaved || !sum.empty()
}
