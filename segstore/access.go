package segstore

import (
	"slices"
	"sync"
	"time"

	"github.com/peeredge/peeredge/segstore/policy"
)

const (
	accessStripes = 16
	// accessBatch is how many accesses a stripe gathers before the policies hear of them.
	accessBatch = 64
	// accessBacklog is where a stripe drops accesses while the policies are busy.
	// A ranking can do without a few, and a viewer should not wait for it.
	accessBacklog = 4 * accessBatch
)

type access struct {
	segment policy.Segment
	served  int64
	at      time.Time
}

// accessQueue keeps hits off the locks of the tiers, which guard the policies.
// A segment always uses the same stripe, so its accesses stay in order.
type accessQueue struct {
	stripes [accessStripes]accessStripe

	replaying sync.Mutex
	batch     []access
	order     []*access // sorting pointers moves less
}

type accessStripe struct {
	mu       sync.Mutex
	accesses []access
	_        [96]byte // keeps stripes on separate cache lines
}

// add reports whether the stripe now holds a batch.
func (s *accessStripe) add(a access) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.accesses) < accessBacklog {
		s.accesses = append(s.accesses, a)
	}
	return len(s.accesses) >= accessBatch
}

// moveTo empties the stripe onto the end of batch.
func (s *accessStripe) moveTo(batch []access) []access {
	s.mu.Lock()
	defer s.mu.Unlock()
	batch, s.accesses = append(batch, s.accesses...), s.accesses[:0]
	return batch
}

// Access tells the policies of a request for an entry of the given size, and
// of the bytes that the edge or peers delivered for it.
func (s *Store[M]) Access(key Key, place policy.Place, size, served int64) {
	q, id := &s.accesses, s.memory.id(key)
	stripe := &q.stripes[id%accessStripes]
	if stripe.add(access{policy.Segment{ID: id, Size: size, Place: place}, served, time.Now()}) && q.replaying.TryLock() {
		defer q.replaying.Unlock()
		s.replay()
	}
}

// informPolicies replays all waiting accesses. It precedes whatever may evict.
func (s *Store[M]) informPolicies() {
	s.accesses.replaying.Lock()
	defer s.accesses.replaying.Unlock()
	s.replay()
}

// replay empties all stripes together and in order of time, because a policy
// follows each viewer from one segment to the next.
func (s *Store[M]) replay() {
	q := &s.accesses
	q.batch = q.batch[:0]
	for i := range q.stripes {
		q.batch = q.stripes[i].moveTo(q.batch)
	}
	if len(q.batch) == 0 {
		return
	}
	q.order = q.order[:0]
	for i := range q.batch {
		q.order = append(q.order, &q.batch[i])
	}
	slices.SortStableFunc(q.order, func(a, b *access) int { return a.at.Compare(b.at) })
	s.memory.access(q.order)
	s.disk.access(q.order)
}
