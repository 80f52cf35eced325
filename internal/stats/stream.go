package stats

import (
	"cmp"
	"maps"
	"slices"
	"sync/atomic"
	"time"
)

const (
	// maxStreams are counted by name, and all others together.
	maxStreams = 128
	// maxFailing of them may never have worked, since in an outage any made-up path fails.
	maxFailing = 16
	// A stream that has been idle this long makes way for a new one.
	idleAfter = 10 * time.Minute
	// Few keys of a busy edge share both of their two slots.
	slotBits = 13
)

// A Stream holds the counts of one stream. Its methods take no lock and allocate
// nothing, and do nothing on a nil Stream.
type Stream struct {
	name    string
	pending [streamCounts]atomic.Int64
	// unsent are the bytes that were fetched and have not gone to a viewer yet.
	unsent  atomic.Int64
	topRate atomic.Int64
	retired atomic.Bool

	// Counters.mu guards the rest.
	series series
	active time.Time
	// failing says that it was named for an error, and has had no content since.
	failing bool
	// host and path are those of its first request in this process.
	host, path string
}

// Name is the host and path of its manifest, without tokens. The stream that stands
// for all others has none.
func (st *Stream) Name() string {
	if st == nil {
		return ""
	}
	return st.name
}

// Add takes one of the counts that are kept for each stream.
func (st *Stream) Add(c Count, n int64) {
	if st != nil && n > 0 {
		st.pending[c].Add(n)
	}
}

// Fetched counts bytes of a segment that came from the origin.
func (st *Stream) Fetched(bytes int64) {
	if st != nil && bytes > 0 {
		st.pending[FetchedBytes].Add(bytes)
		st.unsent.Add(bytes)
	}
}

// Sent counts bytes of a segment that went to a viewer. As many as have been fetched
// are the origin's, or a cache that fetches ahead would seem never to miss.
func (st *Stream) Sent(bytes int64) {
	if st == nil {
		return
	}
	var fetched int64
	for unsent := st.unsent.Load(); unsent > 0; unsent = st.unsent.Load() {
		if st.unsent.CompareAndSwap(unsent, unsent-min(unsent, bytes)) {
			fetched = min(unsent, bytes)
			break
		}
	}
	st.Add(OriginBytes, fetched)
	st.Add(CacheBytes, bytes-fetched)
}

// A slot remembers which stream a caller's key stands for.
type slot struct {
	key    uint64
	stream *Stream
}

// Known returns the stream that [Counters.Stream] gave for key, or nil if it has to be
// asked again. It takes no lock.
func (s *Counters) Known(key uint64) *Stream {
	if s == nil {
		return nil
	}
	for _, at := range s.slotsOf(key) {
		if found := at.Load(); found != nil && found.key == key && !found.stream.retired.Load() {
			return found.stream
		}
	}
	return nil
}

func (s *Counters) slotsOf(key uint64) [2]*atomic.Pointer[slot] {
	return [...]*atomic.Pointer[slot]{&s.slots[key%(1<<slotBits)], &s.slots[key>>(64-slotBits)]}
}

// Stream returns the stream at a host and path, which the hash key stands for from
// now on.
func (s *Counters) Stream(key uint64, host, path string) *Stream {
	if s == nil {
		return nil
	}
	usedKey := s.currentKey()
	name := usedKey.conceal(host, path)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.key != usedKey {
		name = s.key.conceal(host, path)
	}
	st := s.namedFor(s.hide(name), host, path)
	st.active, st.failing = time.Now(), false
	slots := s.slotsOf(key)
	at := slots[0]
	if taken := at.Load(); taken != nil && taken.key != key && !taken.stream.retired.Load() {
		at = slots[1]
	}
	at.Store(&slot{key, st})
	return st
}

// Failing is Stream for a manifest that the origin has failed on. It remembers no key, so
// that Stream is asked once the manifest works.
func (s *Counters) Failing(host, path string) *Stream {
	usedKey, now := s.currentKey(), time.Now()
	name := usedKey.conceal(host, path)
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.key != usedKey {
		name = s.key.conceal(host, path)
	}
	name = s.hide(name)
	st := s.streams[name]
	if st == nil {
		if s.pruneFailing(now) >= maxFailing {
			return s.other
		}
		st = s.namedFor(name, host, path)
		st.failing = st != s.other
	}
	st.active = now
	return st
}

// pruneFailing retires the idle streams that never worked, and counts the others. It needs s.mu.
func (s *Counters) pruneFailing(now time.Time) (left int) {
	for _, st := range s.streams {
		if st.failing && now.Sub(st.active) >= idleAfter {
			s.retire(st, s.other)
		} else if st.failing {
			left++
		}
	}
	return left
}

// Other returns the stream that stands for all that have no name or no room.
func (s *Counters) Other() *Stream {
	if s == nil {
		return nil
	}
	return s.other
}

// named needs s.mu.
func (s *Counters) named(name string) *Stream {
	if st := s.streams[name]; st != nil {
		return st
	}
	if len(s.streams) > maxStreams {
		s.crowded = true
		return s.other
	}
	st := &Stream{name: name, series: series{}}
	s.streams[name] = st
	return st
}

// makeRoom retires the smallest idle streams if one was turned away. It needs s.mu.
func (s *Counters) makeRoom(now time.Time) {
	if !s.crowded {
		return
	}
	sizes := map[*Stream]int64{}
	for _, st := range s.streams {
		if st != s.other && now.Sub(st.active) >= idleAfter {
			sizes[st] = st.series.total(Month, now).PlayedBytes()
		}
	}
	idle := slices.SortedFunc(maps.Keys(sizes), func(a, b *Stream) int { return cmp.Compare(sizes[a], sizes[b]) })
	if len(idle) == 0 {
		return
	}
	for _, st := range idle[:min(len(idle), maxStreams/16)] {
		s.retire(st, s.other)
	}
	s.crowded = false
	for i := range s.slots {
		if found := s.slots[i].Load(); found != nil && found.stream == s.other {
			s.slots[i].Store(nil)
		}
	}
}

// retire leaves the history of st to its heir. It needs s.mu.
func (s *Counters) retire(st, heir *Stream) {
	st.retired.Store(true)
	delete(s.streams, st.name)
	heir.series.merge(st.series, streamCounts)
	s.retired = append(s.retired, st)
	s.retired = slices.Delete(s.retired, 0, max(len(s.retired)-maxStreams, 0))
	st.series = nil
}
