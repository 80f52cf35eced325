package tracker

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/peeredge/peeredge/internal/stats"
	"github.com/peeredge/peeredge/tracker/internal/cluster"
	"github.com/peeredge/peeredge/tracker/internal/index"
	"github.com/peeredge/peeredge/tracker/internal/network"
)

// chunk is how many members are handled under one hold of registry.mu.
const chunk = 32

// registry holds this edge's peers and swarms. Each part of the Tracker embeds it, and
// it calls none of them.
type registry struct {
	// id starts the id of each peer here, so any edge can tell where a peer is.
	id      string
	limits  Limits
	timing  timing
	logger  *zap.Logger
	stats   *stats.Counters
	cluster cluster.Cluster
	index   index.Index
	running sync.WaitGroup

	// mu guards what follows, all that is reached from there, and the parts' own
	// state. It is never held across I/O or a call to a Source.
	mu        sync.Mutex
	closed    bool
	byAddress map[netip.Addr]int
	peers     map[string]*peer
	swarms    map[index.SwarmID]*swarm
	// groups counts the swarms that would be one without a scope.
	groups map[index.SwarmID]int
}

// member finds a peer of this edge and its membership of swarm, or nil.
func (rg *registry) member(id string, swarm index.SwarmID) (*peer, *membership) {
	p := rg.peers[id]
	if p == nil || p.site != swarm.Site {
		return nil, nil
	}
	return p, p.membership(swarm.Name)
}

// liveTickets lists p's unexpired tickets. The newest comes first, as the
// likeliest to cover the next request.
func (rg *registry) liveTickets(p *peer) (live []heldTicket) {
	rg.mu.Lock()
	defer rg.mu.Unlock()
	now := time.Now()
	for _, m := range slices.Backward(p.memberships) {
		for _, tk := range slices.Backward(m.tickets) {
			if now.Before(tk.Expires) {
				live = append(live, heldTicket{m, tk})
			}
		}
	}
	return live
}

// closeness is 0 for a peer of another edge, whose address is not known here.
func (rg *registry) closeness(p *peer, id string) int {
	if other := rg.peers[id]; other != nil {
		return network.Closeness(p.address, other.address)
	}
	return 0
}

// post sends e to its peer's edge, or hands it to receive if that is this one. It needs registry.mu.
func (rg *registry) post(e cluster.Message, receive func(cluster.Message)) {
	if index.EdgeOf(e.To) == rg.id {
		receive(e)
	} else {
		rg.cluster.Send(e)
	}
}

// inChunks calls visit for 0 to n-1 under registry.mu, which it lets go of now and then.
func (rg *registry) inChunks(n int, pace *pacer, visit func(i int)) {
	for start := 0; start < n; start += chunk {
		pace.pause()
		func() {
			rg.mu.Lock()
			defer rg.mu.Unlock()
			for i := start; i < min(start+chunk, n); i++ {
				visit(i)
			}
		}()
	}
}

// inBackground runs work unless the Tracker is closing. It needs registry.mu.
func (rg *registry) inBackground(work func()) {
	if !rg.closed {
		rg.running.Go(func() {
			defer rg.contain("relay tree dropped")
			work()
		})
	}
}

// contain, deferred, keeps a panic from ending the process, and everyone's playback with it.
// No HTTP server stands behind the tracker's goroutines to do that.
func (rg *registry) contain(effect string) {
	if cause := recover(); cause != nil {
		rg.logger.Error(effect+" by a bug; please report it", zap.Any("panic", cause), zap.Stack("stack"))
	}
}

// use notes that partners have been named to p as sources. It needs registry.mu.
func (rg *registry) use(p *peer, partners []string, now time.Time) {
	for _, id := range partners {
		l := p.links[id]
		if now.Unix()-l.used < usedStep {
			continue
		}
		l.used = now.Unix()
		if other := rg.peers[id]; other != nil {
			other.links[p.id].used = now.Unix()
		}
	}
}
