package origin

import (
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/peeredge/peeredge/internal/prefetch"
)

// viewerFetches may run side by side for one viewer: its own, and those ahead of it.
const viewerFetches = 1 + prefetch.DefaultSegments

// overlaps has an overlap for each rendition that is being fetched.
type overlaps struct {
	mu          sync.Mutex
	byRendition *lru.Cache[uint64, *overlap]
}

// An overlap divides time among the fetches of one rendition that run side by side.
// Three segments that come together in 3 s have taken 1 s each. Beyond viewerFetches
// they must be for several viewers, who each wait the whole time.
type overlap struct {
	running int
	// clock is the time that one fetch would have been given until at.
	clock time.Duration
	at    time.Time
}

func (o *overlap) change(by int) time.Duration {
	now := time.Now()
	if o.running > 0 {
		o.clock += now.Sub(o.at) / time.Duration(min(o.running, viewerFetches))
	}
	o.running, o.at = o.running+by, now
	return o.clock
}

// begin enters a fetch. End returns its share of the time since then.
func (all *overlaps) begin(rendition uint64) (end func() time.Duration) {
	all.mu.Lock()
	defer all.mu.Unlock()
	o, known := all.byRendition.Get(rendition)
	if !known {
		o = new(overlap)
		all.byRendition.Add(rendition, o)
	}
	began := o.change(1)
	return func() time.Duration {
		all.mu.Lock()
		defer all.mu.Unlock()
		return o.change(-1) - began
	}
}
