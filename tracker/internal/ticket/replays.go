package ticket

import (
	"encoding/binary"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/peeredge/peeredge/tracker/internal/bounded"
)

const (
	// replaySlack allows for a report's time on its way, and for the clocks of other edges.
	replaySlack = 10 * time.Second
	// maxSerials need only outlast the slack and the wait for a batch of reports.
	maxSerials = 1 << 16
)

// Replays tells the replies that an edge wrote for a viewer from those that a cache
// repeated. It is safe for concurrent use.
type Replays struct {
	lifetime time.Duration

	mu      sync.Mutex
	serials *simplelru.LRU[uint64, struct{}]
}

// NewReplays takes the lifetime of tickets.
func NewReplays(lifetime time.Duration) *Replays {
	return &Replays{lifetime: lifetime, serials: bounded.NewTable[uint64, struct{}](maxSerials)}
}

// Note takes the start of a reply's ticket, and reports whether that ticket is older than
// the request or has been noted before. It needs no key, since a cache outlasts those.
func (r *Replays) Note(stamp string, askedAt time.Time) (isReplay bool) {
	const expiryAndSerial = 16
	raw, err := ticketEncoding.DecodeString(stamp)
	if err != nil || len(raw) < expiryAndSerial {
		return false
	}
	issued := time.UnixMilli(int64(binary.BigEndian.Uint64(raw))).Add(-r.lifetime)
	if askedAt.Sub(issued) > replaySlack {
		return true
	}
	serial := binary.BigEndian.Uint64(raw[8:])
	r.mu.Lock()
	defer r.mu.Unlock()
	isReplay = r.serials.Contains(serial)
	r.serials.Add(serial, struct{}{})
	return isReplay
}
