package sim

import (
	"container/heap"
	"math"
	"time"

	"github.com/peeredge/peeredge/segstore/policy"
)

// optimum is Belady's rule: it gives up the segment whose next request is the
// farthest off, which may be the one that has just come. No policy beats it on
// segments of one size, and on others it is a close estimate of the best.
type optimum struct {
	trace *Trace
	// after holds, for each request, the next one for the same segment.
	after []int32
	// served is how many requests have been accessed.
	served int32
	next   []int32 // by segment
	// held is a heap with the farthest next request first, and place its inverse.
	held, place []int32
}

const never, notHeld = math.MaxInt32, -1

func newOptimum(t *Trace) *optimum {
	o := &optimum{trace: t, after: make([]int32, len(t.Requests)), next: make([]int32, len(t.Segments)), place: make([]int32, len(t.Segments))}
	for i := range o.next {
		o.next[i], o.place[i] = never, notHeld
	}
	for i := len(t.Requests) - 1; i >= 0; i-- {
		s := t.Requests[i].Segment
		o.after[i], o.next[s] = o.next[s], int32(i)
	}
	return o
}

// Access must be called for each request of the trace in turn.
func (o *optimum) Access(s policy.Segment, _ int64, _ time.Time) {
	o.next[s.ID] = o.after[o.served]
	o.served++
	if at := o.place[s.ID]; at != notHeld {
		heap.Fix(o, int(at))
	}
}

func (o *optimum) Add(s policy.Segment, now time.Time) {
	// The request that caused a fill is served from the fill.
	if o.next[s.ID] == o.served && !now.Before(epoch.Add(o.trace.Requests[o.served].At)) {
		o.next[s.ID] = o.after[o.served]
	}
	heap.Push(o, int32(s.ID))
}

func (o *optimum) Remove(id uint64)                { heap.Remove(o, int(o.place[id])) }
func (o *optimum) Victim(time.Time) (uint64, bool) { return uint64(o.held[0]), true }

func (o *optimum) Len() int           { return len(o.held) }
func (o *optimum) Less(i, j int) bool { return o.next[o.held[i]] > o.next[o.held[j]] }

func (o *optimum) Swap(i, j int) {
	o.held[i], o.held[j] = o.held[j], o.held[i]
	o.place[o.held[i]], o.place[o.held[j]] = int32(i), int32(j)
}

func (o *optimum) Push(segment any) {
	o.place[segment.(int32)] = int32(len(o.held))
	o.held = append(o.held, segment.(int32))
}

func (o *optimum) Pop() any {
	last := len(o.held) - 1
	o.place[o.held[last]], o.held = notHeld, o.held[:last]
	return nil
}
