package tracker

import (
	"slices"

	"golang.org/x/time/rate"
)

const (
	// crossingsPerEdge is how many pairings a swarm seeks with each other edge, and
	// crossingsPerMember how many of them one member takes on.
	crossingsPerEdge   = 8
	crossingsPerMember = 2
	// A swarm may search for them so often, since a small edge never has enough.
	searchesPerSecond, searchBurst = 2, 16
)

// reachOut pairs m with members of edges that its swarm has few links to. Partners
// come from this edge first, which alone would leave each edge an island.
func (t *Tracker) reachOut(m *membership) {
	if t.fleet == nil {
		return
	}
	s, edges := m.swarm, t.otherEdges(m.swarm)
	short := func(edge string) bool { return s.crossings[edge] < crossingsPerEdge }
	t.mu.Lock()
	if s.searches == nil {
		s.searches = rate.NewLimiter(searchesPerSecond, searchBurst)
	}
	due := t.mayCross(m) && slices.ContainsFunc(edges, short) && s.searches.Allow()
	t.mu.Unlock()
	if !due {
		return
	}
	found := t.fleet.index.findDistant(s.viewers(), nil, 2*candidates)
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, id := range found {
		if t.mayCross(m) && short(edgeOf(id)) {
			t.pair(m, id)
		}
	}
}

func (t *Tracker) mayCross(m *membership) bool {
	p := m.peer
	return !m.ended && !m.passive && p.uploads() && m.mayMeet() && m.crossings < crossingsPerMember && len(p.links) < p.maxLinks-1
}

// countCrossing notes that m has gained or lost a partner. It needs Tracker.mu.
func (m *membership) countCrossing(partner string, change int) {
	s, edge := m.swarm, edgeOf(partner)
	if edge == edgeOf(m.peer.id) {
		return
	}
	if s.crossings == nil {
		s.crossings = make(map[string]int)
	}
	m.crossings += change
	if s.crossings[edge] += change; s.crossings[edge] == 0 {
		delete(s.crossings, edge)
	}
}
