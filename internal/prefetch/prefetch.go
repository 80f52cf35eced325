// Package prefetch decides what the edge fetches ahead and when: the schedule,
// a viewer's route to the next segment, the bounds, turns for origins that take
// one request at a time, and the count of what was used.
//
// It fetches nothing itself, and must not know the store or HTTP replies.
package prefetch

import (
	"cmp"
	"sync"
)

// Bounds limit prefetch. Zero means the default.
type Bounds struct {
	// Segments is how far ahead of a viewer to go. Default: [DefaultSegments].
	Segments int
	// Concurrency bounds the fetches under way. Default: 32.
	Concurrency int
	// Bytes bounds their expected sizes together. Default: 128 MiB.
	Bytes int64
}

// Queue runs prefetches in the background. It has no waiting room: by the time
// a place is free, the viewer will have asked.
type Queue struct {
	Bounds

	mu      sync.Mutex
	running int
	bytes   int64
}

// NewQueue returns an idle queue.
func NewQueue(b Bounds) *Queue {
	return &Queue{Bounds: Bounds{cmp.Or(b.Segments, DefaultSegments), cmp.Or(b.Concurrency, 32), cmp.Or(b.Bytes, 128<<20)}}
}

// TryGo starts work that fetches about so many bytes, or reports false if that
// would pass a bound.
func (q *Queue) TryGo(bytes int64, work func()) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.running >= q.Concurrency || bytes > q.Bytes-q.bytes {
		return false
	}
	q.running++
	q.bytes += bytes
	go func() {
		defer q.add(-1, -bytes)
		work()
	}()
	return true
}

// GiveWay counts a viewer's own fetch against the bound on concurrency until
// done is called. It never waits, so a busy origin serves viewers first.
func (q *Queue) GiveWay() (done func()) {
	q.add(1, 0)
	return func() { q.add(-1, 0) }
}

func (q *Queue) add(fetches int, bytes int64) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.running += fetches
	q.bytes += bytes
}
