package prefetch

import (
	"context"
	"slices"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
)

// maxWait keeps one stuck fetch from holding up its whole stream.
const maxWait = 10 * time.Second

// Streams counts the fetches that are running on each stream, and makes them
// take turns on those whose origin fails parallel requests.
type Streams struct {
	mu     sync.Mutex
	active map[uint64]*stream
	serial *lru.Cache[uint64, struct{}]
}

type stream struct {
	running int
	begun   uint64
	waiting []*Turn
}

// NewStreams returns a table in which every stream takes parallel fetches.
func NewStreams() *Streams {
	serial, _ := lru.New[uint64, struct{}](16 << 10) // fails only for a size below 1
	return &Streams{active: map[uint64]*stream{}, serial: serial}
}

// A Turn is one fetch's place on its stream.
type Turn struct {
	streams *Streams
	id      uint64
	stream  *stream
	granted chan struct{}
	number  uint64
	shared  bool // another fetch was running when it began
	ended   bool
}

// Begin returns when a fetch may start, or ctx is done. With alone, or on a
// serial stream, that is once the others have ended. The caller ends the turn.
func (s *Streams) Begin(ctx context.Context, id uint64, alone bool) *Turn {
	s.mu.Lock()
	if s.active[id] == nil {
		s.active[id] = &stream{}
	}
	t := &Turn{streams: s, id: id, stream: s.active[id], granted: make(chan struct{})}
	if _, serial := s.serial.Get(id); t.stream.running == 0 || !serial && !alone && len(t.stream.waiting) == 0 {
		t.start()
		s.mu.Unlock()
		return t
	}
	t.stream.waiting = append(t.stream.waiting, t)
	s.mu.Unlock()

	timeout := time.NewTimer(maxWait)
	defer timeout.Stop()
	select {
	case <-t.granted:
		return t
	case <-timeout.C:
	case <-ctx.Done():
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if i := slices.Index(t.stream.waiting, t); i >= 0 {
		t.stream.waiting = slices.Delete(t.stream.waiting, i, i+1)
		t.start()
	}
	return t
}

// Serialize makes the stream's fetches take turns from now on, and reports
// whether that is new.
func (s *Streams) Serialize(id uint64) bool {
	known, _ := s.serial.ContainsOrAdd(id, struct{}{})
	return !known
}

func (t *Turn) start() {
	t.shared = t.stream.running > 0
	t.stream.running++
	t.stream.begun++
	t.number = t.stream.begun
	close(t.granted)
}

// Overlapped reports whether another fetch ran on the stream during this turn.
func (t *Turn) Overlapped() bool {
	t.streams.mu.Lock()
	defer t.streams.mu.Unlock()
	return t.shared || t.stream.begun != t.number
}

// End lets the next fetch start. Further calls do nothing.
func (t *Turn) End() {
	t.streams.mu.Lock()
	defer t.streams.mu.Unlock()
	if t.ended {
		return
	}
	t.ended = true
	s := t.stream
	switch s.running--; {
	case s.running > 0:
	case len(s.waiting) > 0:
		next := s.waiting[0]
		s.waiting = slices.Delete(s.waiting, 0, 1)
		next.start()
	default:
		delete(t.streams.active, t.id)
	}
}
