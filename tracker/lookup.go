package tracker

import (
	"crypto/sha256"
	"slices"
	"time"

	"github.com/peeredge/peeredge/internal/wire"
)

const (
	maxHolders = 8
	// enoughHolders is where a lookup stops pairing: a new link costs seconds,
	// and one holder to spare covers a peer that is busy or leaves.
	enoughHolders = 2
)

// description records that a peer was told of a segment, which entitles it to
// publish the segment and to report on it.
type description struct {
	membership *membership
	ticket     *ticket
	uri        string
	offset     int64
	segment    string
	// unreported is how many more bytes the peer may report as served.
	unreported int64
}

func (t *Tracker) lookup(p *peer, req *wire.Lookup) {
	if reason := t.answer(p, req); reason != "" {
		p.socket.send(&wire.Miss{ID: req.ID, Reason: reason})
	}
}

// answer sends Found, or says why it cannot.
func (t *Tracker) answer(p *peer, req *wire.Lookup) wire.Reason {
	d, segment, reason := t.describe(p, req)
	if reason != "" {
		return reason
	}
	digests := make([]byte, 0, len(segment.Digests)*sha256.Size)
	for i := range segment.Digests {
		digests = append(digests, segment.Digests[i][:]...)
	}
	d.uri, d.offset, d.segment, d.unreported = req.URL, req.Offset, wire.SegmentID(segment.Size, digests), segment.Size

	holders := t.holders(p, d.membership, d.segment)
	if segment.Held != nil {
		segment.Held(len(holders))
	}
	text, err := wire.Encode(&wire.Found{
		ID: req.ID,
		Description: wire.Description{
			Swarm:       d.membership.swarm.name,
			Segment:     d.segment,
			Size:        segment.Size,
			ContentType: segment.ContentType,
			Digests:     digests,
		},
		Holders: holders,
		Single:  d.membership.single,
	})
	if err != nil || int64(len(text)) > t.limits.MessageBytes {
		return wire.TooLarge
	}

	t.mu.Lock()
	defer t.mu.Unlock()
	if d.membership.ended {
		return wire.NoTicket
	}
	p.remember(d)
	p.socket.sendText(text)
	return ""
}

// describe tries p's tickets until a Source describes the segment.
func (t *Tracker) describe(p *peer, req *wire.Lookup) (description, Segment, wire.Reason) {
	live := t.liveTickets(p)
	if len(live) == 0 {
		return description{}, Segment{}, wire.NoTicket
	}
	if len(req.URL) > wire.MaxURLBytes {
		return description{}, Segment{}, wire.Unknown
	}
	for _, d := range live {
		source, ok := t.sources.get(d.ticket.Edge)
		if !ok {
			continue
		}
		segment, ok := source.Describe(d.ticket.Grant, req.URL, req.Offset, req.Length)
		if ok && segment.checkable() {
			return d, segment, ""
		}
	}
	return description{}, Segment{}, wire.Unknown
}

// checkable reports whether every byte has a digest to be checked against.
func (s Segment) checkable() bool {
	return s.Size > 0 && int64(len(s.Digests)) == (s.Size+wire.BlockBytes-1)/wire.BlockBytes
}

// liveTickets begins a description for each unexpired ticket of p. The newest
// comes first, as the likeliest to cover the next request.
func (t *Tracker) liveTickets(p *peer) []description {
	t.mu.Lock()
	defer t.mu.Unlock()
	var live []description
	now := time.Now()
	for _, m := range slices.Backward(p.memberships) {
		for _, tk := range slices.Backward(m.tickets) {
			if now.Before(tk.expires) {
				live = append(live, description{membership: m, ticket: tk})
			}
		}
	}
	return live
}

// holders lists the partners that hold segment, and pairs others if too few do.
func (t *Tracker) holders(p *peer, m *membership, segment string) []string {
	t.mu.Lock()
	partners := m.partnerIDs()
	t.mu.Unlock()

	found := t.index.find(m.swarm.holders(segment), partners, candidates)

	t.mu.Lock()
	defer t.mu.Unlock()
	holders := []string{}
	for _, id := range found {
		if m.pairedWith(id) || len(holders) < enoughHolders && t.pair(p, m, id) {
			holders = append(holders, id)
		}
	}
	return holders[:min(len(holders), maxHolders)]
}

// remember makes d the newest description. Asking again does not renew the
// bytes that may be reported.
func (p *peer) remember(d description) {
	if i := p.findDescription(d.membership.swarm.name, d.segment); i >= 0 {
		d.segment, d.unreported = p.described[i].segment, p.described[i].unreported
		p.described = slices.Delete(p.described, i, i+1)
	}
	p.described = appendBounded(p.described, d, maxDescribed)
}

func (p *peer) findDescription(swarm, segment string) int {
	return slices.IndexFunc(p.described, func(d description) bool {
		return d.segment == segment && d.membership.swarm.name == swarm
	})
}
