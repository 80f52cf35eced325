package remote

import (
	"net/netip"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/time/rate"

	"github.com/peeredge/peeredge/internal/edge/cachekey"
)

// limits bound what viewers can make the edge ask of a CDN.
type limits struct {
	// approvals and manifests are counted by address, and segments by swarm.
	approvals, manifests, segments *budget
	// requests has a place for each ticket request under way.
	requests chan struct{}
}

func newLimits() *limits {
	return &limits{
		approvals: newBudget(20, 100, 1000), manifests: newBudget(2, 40, 50), segments: newBudget(10, 100, 500),
		requests: make(chan struct{}, 1024),
	}
}

// A budget is a number of requests for each asker, and one for all of them.
type budget struct {
	perSecond, burst int
	each             *lru.Cache[uint64, *rate.Limiter]
	all              *rate.Limiter
}

func newBudget(perSecond, burst, allPerSecond int) *budget {
	return &budget{perSecond, burst, cachekey.NewTable[*rate.Limiter](cachekey.TableRows), rate.NewLimiter(rate.Limit(allPerSecond), 5*allPerSecond)}
}

// spend reports whether there was room for one more request.
func (b *budget) spend(asker string) bool {
	id := cachekey.Hash(asker)
	own, known := b.each.Get(id)
	if !known {
		own = rate.NewLimiter(rate.Limit(b.perSecond), b.burst)
		if earlier, found, _ := b.each.PeekOrAdd(id, own); found {
			own = earlier
		}
	}
	now := time.Now()
	return own.AllowN(now, 1) && b.all.AllowN(now, 1)
}

// subscriberOf returns an IPv4 address, or the /64 of an IPv6 one.
func subscriberOf(address netip.Addr) string {
	address = address.Unmap()
	network, _ := address.Prefix(min(address.BitLen(), 64))
	return network.String()
}

// MayFetch implements [share.CDN].
func (m *Media) MayFetch(swarm string) bool { return m.limits.segments.spend(swarm) }
