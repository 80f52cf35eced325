package tracker

import "github.com/peeredge/peeredge/internal/wire"

// This file holds what differs for a [Grant] that is Remote.

// fetchesForNobody reports whether a fetch under this ticket would be paid for, and help no peer.
func (dc *describer) fetchesForNobody(held heldTicket) bool {
	if !held.ticket.Remote {
		return false
	}
	dc.mu.Lock()
	defer dc.mu.Unlock()
	return len(held.membership.partners) == 0
}

// fetched counts a CDN's bytes under the stream of p's latest ticket for one.
func (ac *accountant) fetched(p *peer, req *wire.Fetched) {
	for _, held := range ac.liveTickets(p) {
		if held.ticket.Remote {
			stream := ac.streamOf(held.ticket.Grant)
			ac.mu.Lock()
			p.account.CountCDN(stream, req.Bytes, req.ManifestBytes)
			ac.mu.Unlock()
			return
		}
	}
}
