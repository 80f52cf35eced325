package sim

import "time"

// An event is the start of a prefetch, or the end of any fetch.
type event struct {
	at      time.Duration
	segment int32
	ends    bool
}

// events is a heap with the earliest first. Unlike container/heap, it does not
// allocate for each of millions of events.
type events []event

func (h *events) push(e event) {
	*h = append(*h, e)
	q := *h
	for i := len(q) - 1; i > 0 && q[i].at < q[(i-1)/2].at; i = (i - 1) / 2 {
		q[i], q[(i-1)/2] = q[(i-1)/2], q[i]
	}
}

func (h *events) pop() event {
	q := *h
	first, n := q[0], len(q)-1
	q[0], *h = q[n], q[:n]
	for i, child := 0, 1; child < n; i, child = child, 2*child+1 {
		if child+1 < n && q[child+1].at < q[child].at {
			child++
		}
		if q[i].at <= q[child].at {
			break
		}
		q[i], q[child] = q[child], q[i]
	}
	return first
}
