package prefetch

import (
	"context"
	"slices"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
)

const (
	// maxWait keeps one stuck fetch from holding up its whole stream.
	maxWait = 10 * time.Second
	// serialFor outlasts a film. It ends because a brief outage looks the same as an
	// origin that fails parallel requests.
	serialFor = 3 * time.Hour
)

// Streams counts the fetches that are running on each stream, and makes them
// take turns on those whose origin fails parallel requests.
type Streams struct {
	mu     sync.Mutex
	active map[uint64]*stream
	serial *lru.Cache[uint64, time.Time] // when it last needed to be
}

type stream struct {
	running int
	begun   uint64
	waiting []*Turn
}

// NewStreams returns a table in which every stream takes parallel fetches.
func NewStreams() *Streams {
	serial, _ := lru.New[uint64, time.Time](16 << 10) // fails only for a size below 1
	return &Streams{active: map[uint64]*stream{}, serial: serial}
}

// A Turn is one fetch's place on its stream.
type Turn struct {
	streams *Streams
	id      uint64
	stream  *stream
	claim   Claim
	granted chan struct{}
	number  uint64
	beside  int // the fetches that were running when it began
	ended   bool
}

// A Claim says on what terms a fetch takes its turn.
type Claim uint8

// The claims of fetches.
const (
	Viewer Claim = iota
	Retry        // a viewer's, which must be alone on any stream
	Ahead        // a prefetch, which lets viewers go first
)

// Begin returns when a fetch may start, or ctx is done. On a serial stream that
// is once the others have ended. The caller ends the turn.
func (s *Streams) Begin(ctx context.Context, id uint64, claim Claim) *Turn {
	s.mu.Lock()
	if s.active[id] == nil {
		s.active[id] = &stream{}
	}
	t := &Turn{streams: s, id: id, stream: s.active[id], claim: claim, granted: make(chan struct{})}
	if serial := s.Serial(id); t.stream.running == 0 || !serial && claim != Retry && len(t.stream.waiting) == 0 {
		t.start()
		s.mu.Unlock()
		return t
	}
	place := len(t.stream.waiting)
	for claim != Ahead && place > 0 && t.stream.waiting[place-1].claim == Ahead {
		place--
	}
	t.stream.waiting = slices.Insert(t.stream.waiting, place, t)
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

// Serialize makes the stream's fetches take turns, and reports whether that is new.
func (s *Streams) Serialize(id uint64) bool {
	was := s.Serial(id)
	s.serial.Add(id, time.Now())
	return !was
}

// Serial reports whether the stream's fetches take turns.
func (s *Streams) Serial(id uint64) bool {
	since, known := s.serial.Peek(id)
	return known && time.Since(since) < serialFor
}

func (t *Turn) start() {
	t.beside = t.stream.running
	t.stream.running++
	t.stream.begun++
	t.number = t.stream.begun
	close(t.granted)
}

// Others returns how many other fetches have run on the stream during this turn.
func (t *Turn) Others() int {
	t.streams.mu.Lock()
	defer t.streams.mu.Unlock()
	if t.ended {
		return t.beside
	}
	return t.beside + int(t.stream.begun-t.number)
}

// End lets the next fetch start. Further calls do nothing.
func (t *Turn) End() {
	t.streams.mu.Lock()
	defer t.streams.mu.Unlock()
	if t.ended {
		return
	}
	t.ended, t.beside = true, t.beside+int(t.stream.begun-t.number)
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
