// Package prefetch holds what the edge needs to fetch ahead without harm: the
// address of the next segment, a bound on such fetches, and turns for origins
// that take one request at a time.
//
// It fetches nothing itself, and must not know the store or HTTP replies.
package prefetch

// maxRunning bounds the prefetches of one cache.
const maxRunning = 32

// Queue runs prefetches in the background. It has no waiting room: by the time
// a slot is free, the viewer will have asked.
type Queue struct{ slots chan struct{} }

// NewQueue returns an idle queue.
func NewQueue() *Queue { return &Queue{slots: make(chan struct{}, maxRunning)} }

// TryGo starts work, or reports false if too much is running.
func (q *Queue) TryGo(work func()) bool {
	select {
	case q.slots <- struct{}{}:
	default:
		return false
	}
	go func() {
		defer func() { <-q.slots }()
		work()
	}()
	return true
}
