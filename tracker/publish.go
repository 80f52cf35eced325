package tracker

import (
	"slices"

	"github.com/peeredge/peeredge/internal/wire"
)

// publication is a peer's word that it holds a segment.
type publication struct {
	membership *membership
	segment    string
}

func (t *Tracker) publish(p *peer, req *wire.Publish) {
	t.mu.Lock()
	defer t.mu.Unlock()
	i := p.findDescription(req.Swarm, req.Segment)
	if i < 0 {
		p.socket.send(&wire.Refused{Request: req.Type(), Reason: wire.NotDescribed})
		return
	}
	m := p.described[i].membership
	pub := publication{m, p.described[i].segment}
	if slices.Contains(p.published, pub) {
		return
	}
	if len(p.published) == maxPublished {
		oldest := p.published[0]
		t.withdraw(p, func(other publication) bool { return other == oldest })
	}
	p.published = append(p.published, pub)
	t.index.add(m.swarm.holders(pub.segment), p.id)
	if m.holding++; m.holding == 1 {
		t.index.add(m.swarm.seeders(), p.id)
	}
}

func (t *Tracker) unpublish(p *peer, req *wire.Unpublish) {
	t.mu.Lock()
	defer t.mu.Unlock()
	pub := publication{p.membership(req.Swarm), req.Segment}
	t.withdraw(p, func(other publication) bool { return other == pub })
}

// withdraw removes the publications of p that match. It needs t.mu.
func (t *Tracker) withdraw(p *peer, match func(publication) bool) {
	for _, pub := range p.published {
		if !match(pub) {
			continue
		}
		m := pub.membership
		t.index.remove(m.swarm.holders(pub.segment), p.id)
		if m.holding--; m.holding == 0 {
			t.index.remove(m.swarm.seeders(), p.id)
		}
	}
	p.published = slices.DeleteFunc(p.published, match)
}

func (t *Tracker) served(p *peer, req *wire.Served) {
	d, bytes, ok := t.report(p, req)
	if !ok {
		p.socket.send(&wire.Refused{Request: req.Type(), Reason: wire.NotDescribed})
		return
	}
	if source, ok := t.sources.get(d.ticket.Edge); ok && bytes > 0 {
		source.Served(d.ticket.Grant, d.uri, d.offset, bytes)
	}
}

// report finds the description that req is about, and the bytes that count.
func (t *Tracker) report(p *peer, req *wire.Served) (d description, bytes int64, ok bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	i := p.findDescription(req.Swarm, req.Segment)
	if i < 0 {
		return description{}, 0, false
	}
	bytes = min(req.Bytes, p.described[i].unreported)
	p.described[i].unreported -= bytes
	return p.described[i], bytes, true
}
