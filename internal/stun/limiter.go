package stun

import (
	"net/netip"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"golang.org/x/time/rate"
)

// A browser sends a request or two for each link, so the burst lets a few
// hundred viewers behind one office NAT start at once.
const (
	sourcePerSecond = 200
	sourceBurst     = 2_000
	totalPerSecond  = 10_000
	totalBurst      = 20_000
	maxSources      = 16_384
)

// limiter bounds replies for each source and in total. A flood of forged
// sources can push others out of the table, and then the total still holds.
type limiter struct {
	total   *rate.Limiter
	sources *simplelru.LRU[netip.Addr, *rate.Limiter]
}

func newLimiter() *limiter {
	sources, _ := simplelru.NewLRU[netip.Addr, *rate.Limiter](maxSources, nil) // fails only on a size below 1
	return &limiter{total: rate.NewLimiter(totalPerSecond, totalBurst), sources: sources}
}

func (l *limiter) allow(addr netip.Addr, now time.Time) bool {
	if addr.Is6() {
		// One subscriber has a whole /64.
		addr = netip.PrefixFrom(addr, 64).Masked().Addr()
	}
	source, ok := l.sources.Get(addr)
	if !ok {
		source = rate.NewLimiter(sourcePerSecond, sourceBurst)
		l.sources.Add(addr, source)
	}
	// The source comes first, so that one loud address cannot spend the total.
	return source.AllowN(now, 1) && l.total.AllowN(now, 1)
}
