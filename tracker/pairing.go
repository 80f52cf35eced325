package tracker

import (
	"maps"
	"slices"
	"time"

	"github.com/peeredge/peeredge/internal/wire"
)

const (
	// partnersOnJoin gives a member twice as many partners on average, which
	// leaves room under the default of 20 links for holders found later.
	partnersOnJoin = 6
	// candidates is how many peers are drawn at a time, since some are full.
	candidates = 16
	avoidFor   = time.Minute
)

// avoidance keeps a pair whose link failed from being tried again at once.
type avoidance struct {
	peer  string
	until time.Time
}

// findPartners pairs a member ahead of need, so that its links are open by the
// time it wants a segment.
func (t *Tracker) findPartners(p *peer, m *membership) {
	// Peers that are linked for another swarm cost nothing more.
	linked, wanted := t.linkedElsewhere(p, m)
	if len(linked) > 0 {
		wanted = t.pairAny(p, m, t.index.find(m.swarm.members(), linked, 0), p.maxLinks)
	}
	for _, set := range []setID{m.swarm.seeders(), m.swarm.members()} {
		if wanted {
			wanted = t.pairAny(p, m, t.index.find(set, nil, candidates), partnersOnJoin)
		}
	}
}

// linkedElsewhere lists p's partners that are not paired with it in m, and says
// whether m wants more.
func (t *Tracker) linkedElsewhere(p *peer, m *membership) (linked []string, wanted bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for id := range p.links {
		if !m.pairedWith(id) {
			linked = append(linked, id)
		}
	}
	return linked, p.wantsPartners(m)
}

// pairAny pairs p with peers, in order, until it has goal partners in m. It
// says whether m wants more.
func (t *Tracker) pairAny(p *peer, m *membership, peers []string, goal int) (wanted bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, id := range peers {
		if len(m.partners) >= goal {
			break
		}
		t.pair(p, m, id)
	}
	return p.wantsPartners(m)
}

func (p *peer) wantsPartners(m *membership) bool {
	return len(m.partners) < partnersOnJoin && len(p.links) < p.maxLinks
}

func (m *membership) pairedWith(id string) bool {
	_, ok := m.partners[id]
	return ok
}

// pair makes a new pairing in m if both sides have room, and reports whether it
// did. It needs t.mu.
//
// A peer on another edge is paired without waiting for that edge, which
// answers only to refuse.
func (t *Tracker) pair(p *peer, m *membership, id string) bool {
	payer, ok := t.mayPair(p, m, id)
	if !ok {
		return false
	}
	if edgeOf(id) != t.id {
		t.addPartner(p, m, id, payer)
		t.index.send(envelope{Type: envelopePair, Site: p.site, Swarm: m.swarm.name, From: p.id, To: id})
		return true
	}
	other, theirs := t.member(id, m.swarm)
	if theirs == nil {
		return false
	}
	theirPayer, ok := t.mayPair(other, theirs, p.id)
	if !ok {
		return false
	}
	t.addPartner(p, m, id, payer)
	t.addPartner(other, theirs, p.id, theirPayer)
	return true
}

// member finds a peer of this edge and its membership of swarm, or nil.
func (t *Tracker) member(id string, swarm swarmID) (*peer, *membership) {
	p := t.peers[id]
	if p == nil || p.site != swarm.site {
		return nil, nil
	}
	return p, p.membership(swarm.name)
}

// mayPair decides p's side of a pairing. It returns the ticket to charge the
// meeting to, which is nil if the two have a link already.
func (t *Tracker) mayPair(p *peer, m *membership, id string) (payer *ticket, ok bool) {
	now := time.Now()
	avoids := func(a avoidance) bool { return a.peer == id && now.Before(a.until) }
	switch {
	case id == p.id, m.ended, !now.Before(m.expires), m.pairedWith(id), slices.ContainsFunc(p.avoided, avoids):
		return nil, false
	case p.links[id] > 0:
		return nil, true
	case len(p.links) >= p.maxLinks:
		return nil, false
	}
	for _, tk := range slices.Backward(m.tickets) {
		if t.meetings.allows(tk, now) {
			return tk, true
		}
	}
	return nil, false
}

func (t *Tracker) addPartner(p *peer, m *membership, id string, payer *ticket) {
	if payer != nil {
		t.meetings.count(payer)
	}
	m.partners[id] = 0
	p.links[id]++
	// The order of the ids picks the same side in every swarm and on every
	// edge, so two offers never cross.
	p.socket.send(&wire.Paired{Peer: id, Swarm: m.swarm.name, Offer: p.id < id, Single: m.single})
}

// unpair ends a pairing on both sides. It needs t.mu.
func (t *Tracker) unpair(p *peer, m *membership, id string, reason wire.Reason) {
	p.removePartner(m, id, reason)
	t.post(envelope{Type: envelopeUnpair, Site: p.site, Swarm: m.swarm.name, From: p.id, To: id, Reason: reason})
}

func (p *peer) removePartner(m *membership, id string, reason wire.Reason) {
	delete(m.partners, id)
	if p.links[id]--; p.links[id] == 0 {
		delete(p.links, id)
		if reason == wire.Dropped {
			p.avoided = appendBounded(p.avoided, avoidance{id, time.Now().Add(avoidFor)}, maxAvoided)
		}
	}
	p.socket.send(&wire.Unpaired{Peer: id, Swarm: m.swarm.name, Reason: reason})
}

// drop ends the pairings of a link that the viewer has given up.
func (t *Tracker) drop(p *peer, req *wire.Unpair) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, m := range p.memberships {
		if m.pairedWith(req.Peer) {
			t.unpair(p, m, req.Peer, wire.Dropped)
		}
	}
}

func (m *membership) partnerIDs() []string { return slices.Collect(maps.Keys(m.partners)) }
