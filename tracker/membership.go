package tracker

import (
	"slices"
	"time"

	"github.com/peeredge/peeredge/internal/stats"
	"github.com/peeredge/peeredge/tracker/internal/bounded"
	"github.com/peeredge/peeredge/tracker/internal/index"
	"github.com/peeredge/peeredge/tracker/internal/ticket"
)

// membership is one peer's place in one swarm. registry.mu guards all but the
// first four fields, which never change.
type membership struct {
	peer  *peer
	swarm *swarm
	// granted is the swarm's name in its tickets.
	granted string
	single  bool

	// position is its index in swarm.here.
	position int
	passive  bool
	listed   listing
	// stream is what it is counted under, from since. A passive member has neither.
	stream *stats.Stream
	since  time.Time

	// tickets holds the latest ticket of each grant, newest last.
	tickets []*ticket.Ticket
	expires time.Time
	timer   *time.Timer
	ended   bool
	// partners counts, for each paired peer, the checks in a row that it failed.
	partners map[string]int
	// remoteLinks counts the partners on other edges.
	remoteLinks int
	sought      time.Time
	holding     int

	// wanted is the index of the live segment that it last wanted, at wantedAt.
	wanted    int64
	wantedAt  time.Time
	guessable bool
	share     share
	// cooldownUntil is until when it is given no children.
	cooldownUntil time.Time
}

func (m *membership) live(now time.Time) bool { return !m.ended && now.Before(m.expires) }

// keep adds tk, or renews its grant. A stale ticket from the browser's cache
// never shortens a fresher one.
func (m *membership) keep(tk *ticket.Ticket) {
	for _, held := range m.tickets {
		if held.Grant == tk.Grant && held.Issuer == tk.Issuer {
			if !tk.Expires.Before(held.Expires) {
				held.Serial, held.Expires = tk.Serial, tk.Expires
			}
			m.tickets = append(without(m.tickets, held), held)
			return
		}
	}
	m.tickets = bounded.Append(m.tickets, tk, maxTickets)
}

func (m *membership) pairedWith(id string) bool {
	_, ok := m.partners[id]
	return ok
}

func (m *membership) partnerIDs() []string {
	ids := make([]string, 0, len(m.partners)+1)
	for id := range m.partners {
		ids = append(ids, id)
	}
	return ids
}

func (m *membership) pairedAmong(ids []string, most int) []string {
	paired := []string{}
	for _, id := range ids {
		if len(paired) < most && m.pairedWith(id) {
			paired = append(paired, id)
		}
	}
	return paired
}

// mayMeet needs no count where a pair is enough.
func (m *membership) mayMeet() bool { return m.swarm.hasQuorum || m.peer.minViewers <= 2 }

func (m *membership) wantsPartners() bool {
	p := m.peer
	return !m.ended && !m.passive && !p.banned && len(m.partners) < partnersOnJoin && len(p.links) < p.maxLinks
}

// countRemoteLink notes that m has gained or lost a partner. It needs registry.mu.
func (m *membership) countRemoteLink(partner string, change int) {
	s, edge := m.swarm, index.EdgeOf(partner)
	if edge == index.EdgeOf(m.peer.id) {
		return
	}
	if s.remoteLinks == nil {
		s.remoteLinks = make(map[string]int)
	}
	m.remoteLinks += change
	if s.remoteLinks[edge] += change; s.remoteLinks[edge] == 0 {
		delete(s.remoteLinks, edge)
	}
}

func (m *membership) recordKey(segment string) index.RecordKey {
	return index.RecordKey{Site: m.swarm.Site, Swarm: m.granted, Segment: segment}
}

func without[T comparable](list []T, v T) []T {
	return slices.DeleteFunc(list, func(other T) bool { return other == v })
}
