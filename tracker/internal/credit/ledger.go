// Package credit decides how much of viewers' word counts in the figures: the bytes that
// they got and why, the links that opened, and their playback. It owns what each connection
// and address has earned. It must not know swarms, tickets or sockets.
package credit

import (
	"net/netip"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/peeredge/peeredge/internal/stats"
	"github.com/peeredge/peeredge/tracker/internal/bounded"
)

const maxAddresses = 1 << 15

// Ledger bounds what each address adds to the figures. It is safe for concurrent use.
type Ledger struct {
	stats *stats.Counters

	mu        sync.Mutex
	addresses *simplelru.LRU[netip.Addr, *addressAccount]
	stuck     *simplelru.LRU[netip.Addr, []stuckViewer]
}

// addressAccount bounds what all viewers at one address add, however often they connect.
type addressAccount struct {
	headStarts [subjects]bucket
	// watched and starts are those of each group.
	watched, starts [len(stats.Groups)]bucket
}

// NewLedger returns a Ledger that counts in s, which may be nil.
func NewLedger(s *stats.Counters) *Ledger {
	return &Ledger{
		stats: s, addresses: bounded.NewTable[netip.Addr, *addressAccount](maxAddresses),
		stuck: bounded.NewTable[netip.Addr, []stuckViewer](maxAddresses),
	}
}

// of needs l.mu.
func (l *Ledger) of(address netip.Addr) *addressAccount {
	a, known := l.addresses.Get(address)
	if !known {
		a = new(addressAccount)
		l.addresses.Add(address, a)
	}
	return a
}

// advance returns as much of want as is left of an address's head start.
func (l *Ledger) advance(address netip.Addr, s subject, want time.Duration, now time.Time) time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.of(address).headStarts[s].take(want, 1, addressHeadStart, now)
}

// A bucket is time that is earned at a rate, up to a bound.
type bucket struct {
	spent time.Duration
	at    time.Time
}

// take returns as much of want as there is. The zero value starts with all of most.
func (a *bucket) take(want time.Duration, rate int, most time.Duration, now time.Time) time.Duration {
	if a.spent > 0 {
		a.spent = max(a.spent-time.Duration(rate)*now.Sub(a.at), 0)
	}
	got := max(min(want, most-a.spent), 0)
	a.spent, a.at = a.spent+got, now
	return got
}
