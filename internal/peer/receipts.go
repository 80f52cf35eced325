package peer

import (
	"time"

	"github.com/peeredge/peeredge/internal/peer/site"
	"github.com/peeredge/peeredge/internal/wire"
)

// noteReceived lets the tracker count a segment that a CDN has sent in the edge's place. It needs p.mu.
func (p *Peer) noteReceived(began time.Time, reply *site.Reply, bytes int64) {
	if ticket := reply.Ticket(); len(ticket) >= wire.StampLength {
		receipt := wire.Receipt{Stamp: ticket[:wire.StampLength], Bytes: bytes, AgeMs: time.Since(began).Milliseconds()}
		p.tell(&wire.Received{Ticket: ticket, Replies: []wire.Receipt{receipt}})
	}
}
