package tracker

import (
	"time"

	"github.com/peeredge/peeredge/internal/wire"
	"github.com/peeredge/peeredge/tracker/internal/cluster"
	"github.com/peeredge/peeredge/tracker/internal/ticket"
)

// maxConsulted bounds the tickets for which one lookup turns to other edges.
const maxConsulted = 4

// describer finds a segment's description, for a viewer or for another edge.
type describer struct {
	*registry
	sources *sources
}

type heldTicket struct {
	membership *membership
	ticket     *ticket.Ticket
}

// finding is what this edge's Sources say of a segment under one ticket.
type finding struct {
	// heldTicket names the Source that spoke, even if another edge issued the ticket.
	heldTicket
	source  Source
	segment Segment
	lack    *Lack
	ok      bool
	// alone says that the Source was not to fetch.
	alone bool
}

// describe tries p's tickets until a Source describes the segment: this edge's from
// its store, then another edge's, and last this edge's with a fetch.
func (dc *describer) describe(p *peer, req *wire.Lookup) (*query, wire.Reason) {
	live := dc.liveTickets(p)
	if len(live) == 0 {
		return nil, wire.NoTicket
	}
	if len(req.URL) > wire.MaxURLBytes {
		return nil, wire.Unknown
	}
	if q := dc.findMemo(live, req); q != nil {
		return q, ""
	}
	var best finding
	for _, held := range live {
		f := dc.consultSources(held, req)
		if f.ok && !f.segment.Pending {
			q, _ := f.query(req)
			dc.addMemo(held.ticket, q)
			return q, ""
		}
		if worthAsking := f.lack != nil && !best.ok; f.ok || worthAsking {
			best = f
		}
	}
	switch {
	case best.ok:
	case best.lack == nil:
		best = dc.consultAboutUnknown(live, req)
	default:
		if best.segment, best.ok = dc.consultEdges(best.heldTicket, req, best.lack, dc.replyDeadline()); !best.ok && !best.alone {
			best.segment, best.ok = best.source.Describe(best.ticket.Grant, req.URL, req.Offset, req.Length)
		}
	}
	return best.query(req)
}

func (f finding) query(req *wire.Lookup) (*query, wire.Reason) {
	switch m := f.membership; {
	case f.segment.Pending:
		return nil, wire.Pending
	case f.ok && f.segment.checkable():
		return &query{Lookup: req, membership: m, ticket: f.ticket, segment: describeIn(m.swarm.Name, f.segment)}, ""
	case f.alone:
		return &query{Lookup: req, membership: m}, wire.Alone
	}
	return nil, wire.Unknown
}

func (dc *describer) consultSources(held heldTicket, req *wire.Lookup) finding {
	alone := dc.fetchesForNobody(held)
	for name, source := range dc.sources.candidates(held.ticket.Edge, held.ticket.Issuer != dc.id) {
		f := finding{heldTicket: held, source: source, alone: alone}
		if g := held.ticket.Grant; name != g.Edge {
			g.Edge = name
			f.ticket = &ticket.Ticket{Grant: g, Issuer: held.ticket.Issuer}
		}
		onlyPeeks := alone || !dc.cluster.Alone()
		if peeker, ok := source.(Peeker); ok && onlyPeeks {
			f.segment, f.lack, f.ok = peeker.Peek(f.ticket.Grant, req.URL, req.Offset, req.Length)
		} else {
			f.segment, f.ok = source.Describe(f.ticket.Grant, req.URL, req.Offset, req.Length)
		}
		usable := f.ok && f.segment.checkable()
		if f.ok = usable || f.segment.Pending; f.ok || f.lack != nil {
			return f
		}
	}
	return finding{}
}

// consultAboutUnknown is for a URL that no ticket covers as far as this edge knows.
// Behind a balancer, the viewer's manifest or ticket may have come from another.
func (dc *describer) consultAboutUnknown(live []heldTicket, req *wire.Lookup) finding {
	deadline := dc.replyDeadline()
	for _, held := range live[:min(len(live), maxConsulted)] {
		if s, ok := dc.consultEdges(held, req, nil, deadline); ok {
			return finding{heldTicket: held, segment: s, ok: true}
		}
	}
	return finding{}
}

func (dc *describer) replyDeadline() time.Time { return time.Now().Add(dc.timing.redis.Read) }

// consultEdges asks other edges for a segment. With a lack, this edge knows the
// segment and only wants its digests.
func (dc *describer) consultEdges(held heldTicket, req *wire.Lookup, lack *Lack, deadline time.Time) (Segment, bool) {
	tk := held.ticket
	q := cluster.DigestRequest{Source: tk.Edge, Scope: tk.Scope, Single: tk.Single, URI: req.URL, Offset: req.Offset, Length: req.Length, Ahead: req.Ahead}
	if lack == nil {
		q.Fetch, q.Want = !dc.fetchesForNobody(held), req.Want
	} else if q.URI = lack.URI; !lack.FetchedAfter.IsZero() {
		q.MaxAgeMs = max(1, time.Since(lack.FetchedAfter).Milliseconds())
	}
	edges := func() []string { return dc.otherEdges(held.membership.swarm) }
	return segmentIn(dc.cluster.RequestDigests(tk, q, edges, deadline))
}
