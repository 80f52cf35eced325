package edge

import (
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
)

// leastRetirement is the default lifetime of a ticket.
const leastRetirement = 2 * time.Minute

// retire forgets a closed edge's errands once the last of its tickets has ended.
// Each holds the whole config that a reload replaced. One that is still in use
// has been replaced by then.
func (e *Edge) retire() {
	wait := leastRetirement
	if e.Swarm != nil {
		wait = max(wait, e.Swarm.TicketLifetime)
	}
	time.AfterFunc(wait, func() {
		removeRows(e.cache.coverages, func(c *coverage) bool { return c.errand.edge == e })
		removeRows(e.cache.played, func(way *errand) bool { return way.edge == e })
	})
}

func removeRows[V any](table *lru.Cache[uint64, V], match func(V) bool) {
	for _, id := range table.Keys() {
		if row, ok := table.Peek(id); ok && match(row) {
			table.Remove(id)
		}
	}
}
