package swarm

// A queue is a heap of who acts when, with the earliest first. A slice in order of
// time is one already.
type queue[T any] []struct {
	at  float64
	who T
}

// sink restores the order after the first has been put off.
func (q queue[T]) sink() {
	for i, child := 0, 1; child < len(q); i, child = child, 2*child+1 {
		if child+1 < len(q) && q[child+1].at < q[child].at {
			child++
		}
		if q[i].at <= q[child].at {
			return
		}
		q[i], q[child] = q[child], q[i]
	}
}

// pop removes the first.
func (q *queue[T]) pop() {
	last := len(*q) - 1
	(*q)[0] = (*q)[last]
	*q = (*q)[:last]
	q.sink()
}
