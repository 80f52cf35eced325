package edge

import "time"

// leastRetirement is the default lifetime of a ticket.
const leastRetirement = 2 * time.Minute

// retire forgets a closed edge's coverages once the last of its tickets has ended.
// Each holds the next handler, and with it the whole config that a reload replaced.
// A coverage that is still in use has been replaced by then.
func (e *Edge) retire() {
	if e.Swarm == nil {
		return
	}
	time.AfterFunc(max(e.Swarm.TicketLifetime, leastRetirement), func() {
		table := e.cache.coverages
		for _, id := range table.Keys() {
			if c, ok := table.Peek(id); ok && c.errand.edge == e {
				table.Remove(id)
			}
		}
	})
}
