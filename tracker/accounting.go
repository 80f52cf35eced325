package tracker

import (
	"time"

	"github.com/peeredge/peeredge/internal/stats"
	"github.com/peeredge/peeredge/internal/wire"
	"github.com/peeredge/peeredge/tracker/internal/credit"
)

// accountant enters what viewers do and report in their accounts.
type accountant struct {
	*registry
	sources *sources
}

// A streamer is a Source that knows under which stream a grant's viewers are counted.
type streamer interface {
	Stream(Grant) *stats.Stream
}

// streamOf calls a Source, so registry.mu must not be held.
func (ac *accountant) streamOf(g Grant) *stats.Stream {
	for name, source := range ac.sources.candidates(g.Edge, true) {
		if s, ok := source.(streamer); ok {
			g.Edge = name
			if stream := s.Stream(g); stream != ac.stats.Other() {
				return stream
			}
		}
	}
	return ac.stats.Other()
}

// noteJoined counts p under the stream of its latest ticket.
func (ac *accountant) noteJoined(p *peer, req *wire.Join) {
	if req.Passive && !p.seed {
		return
	}
	if live := ac.liveTickets(p); len(live) > 0 {
		stream := ac.streamOf(live[0].ticket.Grant)
		ac.mu.Lock()
		defer ac.mu.Unlock()
		m := live[0].membership
		if p.stream, m.stream = stream, stream; m.since.IsZero() {
			m.since = time.Now()
		}
	}
}

func (ac *accountant) collect(c *stats.Sample) {
	ac.mu.Lock()
	defer ac.mu.Unlock()
	c.Connections, c.Swarms = c.Connections+len(ac.peers), c.Swarms+len(ac.swarms)
	now := time.Now()
	for _, p := range ac.peers {
		p.countReasons(now, false)
		if p.seed {
			c.Seeds++
			continue
		}
		p.account.Settle(now)
		if c.Viewers++; p.stream != nil && len(p.memberships) > 0 {
			c.Audiences[p.stream]++
		}
	}
}

// noteFetched is for a segment that p has just got. If that was from the edge, and
// for others alone, the edge has sent bytes that p may never play. It needs registry.mu.
func (p *peer) noteFetched(d *description) {
	switch r := d.distribution().relay(p.id); {
	case r == nil || !r.fetches || r.parent != "":
	case p.seed: // the edge has counted that
	case r.appointed && !d.wanted:
		d.spare = 1
		d.noteAppointed()
	}
}

// updateAccount is due at each of p's signs of life, and when it is gone. It needs registry.mu.
func (ac *accountant) updateAccount(p *peer, gone bool) {
	// A live player asks for a segment within this many pings, or never.
	const patience = 2
	for i := range p.described {
		switch d := &p.described[i]; {
		case d.spare == 0 || d.wanted:
		case gone || d.spare > patience:
			p.stream.Add(stats.UnplayedBytes, d.unreported)
			p.account.Cohorts.Add(stats.UnplayedBytes, d.unreported)
			d.spare = 0
		default:
			d.spare++
		}
	}
	p.countReasons(time.Now(), gone)
	p.account.Update(gone)
}

// noteSignal looks at the kind of a candidate, and keeps nothing of it.
func (ac *accountant) noteSignal(p *peer, req *wire.Signal) {
	kind := credit.CandidateIn(req.Data)
	if kind == credit.NoCandidate {
		return
	}
	ac.mu.Lock()
	defer ac.mu.Unlock()
	if p.links[req.To] != nil {
		p.account.Offered(kind)
	}
}

// noteLinked takes p's word for its partner, and never for itself. Only a partner on
// another edge cannot be heard here. It precedes linked.
func (ac *accountant) noteLinked(p *peer, req *wire.Linked) {
	ac.mu.Lock()
	defer ac.mu.Unlock()
	l := p.links[req.Peer]
	if l == nil || l.reported {
		return
	}
	p.account.CountLink(stats.LinksOpened)
	other := ac.peers[req.Peer]
	if other == nil {
		other = p
	}
	other.account.ConfirmLink(req.TURN || l.turn)
}

// noteUnpair precedes drop, which ends the pairing.
func (ac *accountant) noteUnpair(p *peer, req *wire.Unpair) {
	ac.mu.Lock()
	defer ac.mu.Unlock()
	if l := p.links[req.Peer]; l != nil && !l.open && req.Reason == wire.Unreachable {
		p.account.CountLink(stats.LinksFailed)
	}
}

func (ac *accountant) served(p *peer, req *wire.Served) {
	before, bytes, ok := ac.countServed(p, req)
	if !ok {
		p.socket.Send(&wire.Refused{Request: req.Type(), Reason: wire.NotDescribed})
		return
	}
	if bytes == 0 {
		return
	}
	a, turn := before.asked, min(req.TURN, bytes)
	if source, ok := ac.sources.get(a.ticket.Edge); ok {
		source.Served(a.ticket.Grant, a.uri, a.offset, bytes)
	}
	stream := ac.streamOf(a.ticket.Grant)
	ac.mu.Lock()
	defer ac.mu.Unlock()
	p.account.Claim(before.Entry, before.unreported, stream, bytes-turn, turn)
}

// countServed returns the description that req is about as it was, and the bytes that count.
func (ac *accountant) countServed(p *peer, req *wire.Served) (before description, bytes int64, ok bool) {
	ac.mu.Lock()
	defer ac.mu.Unlock()
	d := p.description(p.membership(req.Swarm), req.Segment)
	if d == nil || !d.lookedUp() {
		return before, 0, false
	}
	// A partner may have announced the segment since the lookup.
	m := d.membership
	d.Sourced = d.Sourced || len(ac.index.FindHere(m.swarm.Holders(d.segment), m.partnerIDs(), 0)) > 0
	before, bytes = *d, min(req.Bytes, d.unreported)
	if d.unreported -= bytes; d.unreported == 0 {
		d.asked = nil
	}
	return before, bytes, true
}
