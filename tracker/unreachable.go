package tracker

import (
	"net/netip"
	"slices"
	"time"
)

const (
	maxRoutes = 1 << 14
	// routeFailures links that never open close a route for routeClosedFor.
	routeFailures  = 2
	routeClosedFor = 10 * time.Minute
	// routeWitnesses is how many of an address's viewers speak for all of them.
	routeWitnesses = 3
)

// addressPair holds the two ends of a route, the lesser first.
type addressPair [2]netip.Addr

func routeBetween(a, b *peer) addressPair {
	if b.address.Less(a.address) {
		a, b = b, a
	}
	return addressPair{a.address, b.address}
}

// failure counts the links on one route that never opened.
type failure struct {
	first time.Time
	count int
	// witnesses holds, for each end, the peers of those links. Only those that were
	// connected at the first failure count, so reconnecting adds none.
	witnesses [2][]string
}

func (f *failure) current(now time.Time) bool { return now.Sub(f.first) < routeClosedFor }

// noteFailure records that the link between two peers of this edge never
// opened. It needs t.mu.
func (t *Tracker) noteFailure(a, b *peer) {
	r, now := routeBetween(a, b), time.Now()
	if r[0] == r[1] || !r[0].IsValid() {
		return
	}
	f, ok := t.failures.Get(r)
	if !ok || !f.current(now) {
		f = &failure{first: now}
		t.failures.Add(r, f)
	}
	f.count++
	for _, p := range []*peer{a, b} {
		end := &f.witnesses[slices.Index(r[:], p.address)]
		if len(*end) < routeWitnesses && !p.connected.After(f.first) && !slices.Contains(*end, p.id) {
			*end = append(*end, p.id)
		}
	}
}

// routeClosed reports whether a link between a and b is bound to fail. It needs t.mu.
func (t *Tracker) routeClosed(a, b *peer, now time.Time) bool {
	r := routeBetween(a, b)
	f, ok := t.failures.Peek(r)
	if !ok || f.count < routeFailures || !f.current(now) {
		return false
	}
	for i, address := range r {
		if len(f.witnesses[i]) < min(routeWitnesses, t.byAddress[address]) {
			return false
		}
	}
	return true
}
