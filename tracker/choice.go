package tracker

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"
)

const (
	maxHolders = 8
	maxRelays  = 4
	// enoughHolders is where an on-demand lookup stops pairing: a new link costs
	// seconds, and one holder to spare covers a peer that is busy or leaves.
	enoughHolders = 2
)

// lookElsewhere finds the sources on other edges. It comes before the viewer is
// listed as a relay, so two viewers never find each other.
func (t *Tracker) lookElsewhere(q *query) {
	if !t.shared {
		return
	}
	m, id := q.membership, q.segment.text.Segment
	t.mu.Lock()
	partners := m.partnerIDs()
	d := m.peer.description(m, id)
	began := d != nil && d.rank != 0
	t.mu.Unlock()

	q.distantHolders = t.index.findElsewhere(m.swarm.holders(id), partners, candidates)
	if !began && !slices.ContainsFunc(q.distantHolders, func(id string) bool { return slices.Contains(partners, id) }) {
		q.distantRelays = t.index.findElsewhere(m.swarm.relays(id), partners, candidates)
	}
}

// pickSources lists the partners that hold or relay a segment, and pairs others
// if too few do. It needs t.mu.
func (t *Tracker) pickSources(q *query, d *description, now time.Time) (holders, relays []string) {
	m, f := d.membership, d.flight()
	set, own := m.swarm.holders(d.segment), f.relay(m.peer.id)

	allHolders := append(t.index.findHere(set, m.partnerIDs(), candidates), q.distantHolders...)
	t.nearFirst(m.peer, allHolders)
	allRelays := append(f.before(d, now), q.distantRelays...)
	t.nearFirst(m.peer, allRelays)
	slices.SortStableFunc(allRelays, func(a, b string) int { return f.cost(a, own) - f.cost(b, own) })

	holders, relays = m.pairedAmong(allHolders, maxHolders), m.pairedAmong(allRelays, maxRelays)
	if m.passive || t.index.hasHere(set, m.peer.id) || own != nil && own.appointed && (own.fetches || len(relays) > 0) {
		return holders, relays
	}
	// A live viewer gets a parent for each segment, so spares would only fill its links.
	enough := enoughHolders
	if q.segment.Live {
		enough = 1
	}
	for _, id := range allHolders {
		if len(holders)+len(relays) < enough && t.pair(m, id) {
			holders = append(holders, id)
		}
	}
	for _, id := range allRelays {
		if len(holders)+len(relays) == 0 && t.pair(m, id) {
			relays = append(relays, id)
		}
	}
	if q.Want && len(holders)+len(relays) == 0 {
		if holders = t.pairByForce(m, allHolders, now); len(holders) == 0 {
			relays = t.pairByForce(m, allRelays, now)
		}
	}
	return holders, relays
}

// pairByForce pairs m with the first of ids, at the cost of an idle link on each
// side that is full. It returns that peer, or nobody. It needs t.mu.
func (t *Tracker) pairByForce(m *membership, ids []string, now time.Time) []string {
	if len(ids) == 0 || !m.mayMeet() || m.peer.banned {
		return []string{}
	}
	t.makeRoom(m.peer, now)
	t.makeRoom(t.peers[ids[0]], now)
	if !t.pair(m, ids[0]) {
		return []string{}
	}
	return ids[:1]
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

// nearFirst orders peers for p: open direct links first, then by network, then
// by round trip. Equals come in a random order, and so take turns. It needs t.mu.
func (t *Tracker) nearFirst(p *peer, ids []string) {
	type ranked struct {
		id string
		// Each is better when it is less.
		reach, distance, delay int
	}
	const delayStep = 20 * time.Millisecond
	order := make([]ranked, len(ids))
	for i, at := range rand.Perm(len(ids)) {
		r := ranked{id: ids[i], reach: 2, distance: -t.closeness(p, ids[i])}
		if l := p.links[r.id]; l != nil && l.open {
			r.reach, r.delay = 0, int(l.rtt/delayStep)
			if l.turn {
				r.reach = 1
			}
		}
		order[at] = r
	}
	slices.SortStableFunc(order, func(a, b ranked) int {
		return cmp.Or(a.reach-b.reach, a.distance-b.distance, a.delay-b.delay)
	})
	for i, r := range order {
		ids[i] = r.id
	}
}

// closeness is 0 for a peer of another edge, whose address is not known here.
func (t *Tracker) closeness(p *peer, id string) int {
	if other := t.peers[id]; other != nil {
		return closeness(p.address, other.address)
	}
	return 0
}
