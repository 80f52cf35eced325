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
	// A brief outage can look like an origin that fails parallel requests. So a
	// stream takes turns for firstSerial, and serialGrowth times as long at each
	// relapse, up to longestSerial, which outlasts a film.
	firstSerial, serialGrowth, longestSerial = 15 * time.Second, 4, 3 * time.Hour
	// relapseWithin is how soon after its turns a stream must fail again for them to grow.
	relapseWithin = 10 * time.Minute
	// It takes conflictsToSerialize, each within conflictMemory of the last. One may be a passing error.
	conflictsToSerialize, conflictMemory = 2, time.Minute
	// An origin needs noticeTime to see that a fetch was cancelled, and may stay busy with it for interruptedFor.
	noticeTime, interruptedFor = 100 * time.Millisecond, 5 * time.Second
)

// Streams counts the fetches that are running on each stream, and makes them
// take turns on those whose origin fails parallel requests.
type Streams struct {
	mu     sync.Mutex
	active map[uint64]*stream
	past   *lru.Cache[uint64, history] // changed under mu
}

// history is what a stream's origin has shown of parallel requests.
type history struct {
	conflicts               int
	conflicted, interrupted time.Time
	// It takes turns for serialFor, until serialUntil.
	serialFor   time.Duration
	serialUntil time.Time
}

type stream struct {
	running int
	begun   uint64
	waiting []*Turn
	// exclusive says that the latest turn is a retry, which wants to be alone.
	exclusive bool
}

// NewStreams returns a table in which every stream takes parallel fetches.
func NewStreams() *Streams {
	past, _ := lru.New[uint64, history](16 << 10) // fails only for a size below 1
	return &Streams{active: map[uint64]*stream{}, past: past}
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
	t := s.await(ctx, id, claim)
	if h, _ := s.past.Peek(id); time.Now().Before(h.serialUntil) {
		time.Sleep(time.Until(h.interrupted.Add(noticeTime)))
	}
	return t
}

func (s *Streams) await(ctx context.Context, id uint64, claim Claim) *Turn {
	s.mu.Lock()
	if s.active[id] == nil {
		s.active[id] = &stream{}
	}
	t := &Turn{streams: s, id: id, stream: s.active[id], claim: claim, granted: make(chan struct{})}
	mayJoin := !s.Serial(id) && claim != Retry && len(t.stream.waiting) == 0
	if t.stream.running == 0 || mayJoin {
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

// Conflict records that a fetch failed n times beside others, and then succeeded.
// It reports whether that makes the stream's fetches take turns from now on.
func (s *Streams) Conflict(id uint64, n int) (serialized bool) {
	s.update(id, func(h *history, now time.Time) {
		if now.Before(h.serialUntil) {
			return
		}
		if now.Sub(h.conflicted) > conflictMemory {
			h.conflicts = 0
		}
		h.conflicts, h.conflicted = h.conflicts+n, now
		if serialized = h.conflicts >= conflictsToSerialize; !serialized {
			return
		}
		if now.Sub(h.serialUntil) > relapseWithin {
			h.serialFor = 0
		}
		h.serialFor = min(max(serialGrowth*h.serialFor, firstSerial), longestSerial)
		h.conflicts, h.serialUntil = 0, now.Add(h.serialFor)
	})
	return serialized
}

// Serial reports whether the stream's fetches take turns.
func (s *Streams) Serial(id uint64) bool {
	h, _ := s.past.Peek(id)
	return time.Now().Before(h.serialUntil)
}

// Interrupt records that a fetch on the stream is being cancelled.
func (s *Streams) Interrupt(id uint64) {
	s.update(id, func(h *history, now time.Time) { h.interrupted = now })
}

// Interrupted reports whether the origin may still be busy with a cancelled fetch.
func (s *Streams) Interrupted(id uint64) bool {
	h, _ := s.past.Peek(id)
	return time.Since(h.interrupted) < interruptedFor
}

func (s *Streams) update(id uint64, change func(h *history, now time.Time)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	h, _ := s.past.Peek(id)
	change(&h, time.Now())
	s.past.Add(id, h)
}

func (t *Turn) start() {
	t.beside = t.stream.running
	t.stream.exclusive = t.claim == Retry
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
	s.running--
	// Those who waited behind a retry, or for turns that have since ended, go together.
	parallel := !t.streams.Serial(t.id)
	for len(s.waiting) > 0 {
		next := s.waiting[0]
		if mayJoin := parallel && !s.exclusive && next.claim != Retry; s.running > 0 && !mayJoin {
			break
		}
		s.waiting = slices.Delete(s.waiting, 0, 1)
		next.start()
	}
	if s.running == 0 {
		delete(t.streams.active, t.id)
	}
}
