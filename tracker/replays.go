package tracker

import (
	"net/http"
	"time"

	"github.com/peeredge/peeredge/internal/stats"
	"github.com/peeredge/peeredge/internal/wire"
	"github.com/peeredge/peeredge/tracker/internal/network"
)

// received counts the segments that a CDN in front of the edge has sent a peer.
func (t *Tracker) received(p *peer, req *wire.Received) {
	bytes := t.replayedBytes(req)
	if bytes == 0 {
		return
	}
	stream := t.streamOfTicket(p.site, req.Ticket)
	t.mu.Lock()
	defer t.mu.Unlock()
	if stream == nil {
		stream = p.stream // a CDN keeps a ticket for longer than the tracker keeps its key
	}
	if p.seed {
		stream.Add(stats.CDNBytes, bytes)
		stream.Add(stats.UnplayedBytes, bytes)
	} else {
		p.account.ClaimReplayed(stream, bytes)
	}
}

// receivedByControl is received for a viewer without a connection.
func (t *Tracker) receivedByControl(r *http.Request, v Viewer, req *wire.Received) {
	who := v.counted(r)
	stream := t.streamOfTicket(v.Site, req.Ticket)
	if stream == nil {
		stream = t.stats.Visited(who, time.Now())
	}
	if stream == nil || v.ControlPercent == 0 {
		return
	}
	if bytes := t.replayedBytes(req); bytes > 0 {
		account := t.ledger.Open(network.Subscriber(v.Addr), false, false)
		account.Cohorts = t.stats.CohortsOf(who)
		account.ClaimReplayed(stream, bytes)
	}
}

// streamOfTicket takes one that has expired too, and returns nil for one that is not genuine.
func (t *Tracker) streamOfTicket(site, text string) *stats.Stream {
	if tk, genuine := t.keys.Verify(site, text); genuine {
		return t.accountant.streamOf(tk.Grant)
	}
	return nil
}

func (t *Tracker) replayedBytes(req *wire.Received) (bytes int64) {
	const oldest, largest = 24 * time.Hour, 1 << 32
	now := time.Now()
	for _, r := range req.Replies {
		age := time.Duration(min(r.AgeMs, oldest.Milliseconds())) * time.Millisecond
		if t.replays.Note(r.Stamp, now.Add(-age)) {
			bytes += min(r.Bytes, largest)
		}
	}
	return bytes
}
