package tracker

import "time"

// meetings counts the peers that each ticket has met, so that one ticket cannot
// collect a swarm's addresses by reconnecting. Counts are kept in two
// generations of one ticket lifetime each, and so outlast their tickets.
type meetings struct {
	perTicket int
	capacity  int
	lifetime  time.Duration

	current, previous map[uint64]int
	turns             time.Time
}

func newMeetings(l Limits) meetings {
	// Only a ticket that met someone takes an entry.
	const ticketsPerConnection = 32
	return meetings{perTicket: l.PeersPerTicket, capacity: ticketsPerConnection * l.Connections, lifetime: l.TicketLifetime}
}

// allows reports whether tk may meet one more peer. A full table allows nothing
// that it could not count.
func (ms *meetings) allows(tk *ticket, now time.Time) bool {
	if !now.Before(ms.turns) {
		ms.current, ms.previous = make(map[uint64]int), ms.current
		ms.turns = now.Add(ms.lifetime)
	}
	met, counted := ms.current[tk.serial]
	return now.Before(tk.expires) && met+ms.previous[tk.serial] < ms.perTicket &&
		(counted || len(ms.current) < ms.capacity)
}

// count records a meeting that allows permitted.
func (ms *meetings) count(tk *ticket) { ms.current[tk.serial]++ }
