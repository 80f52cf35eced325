// Package tracker admits viewers to swarms by ticket, tells them what a segment
// is and who holds it, appoints who relays a live one, and passes signalling
// between the peers that it paired. docs/protocol.md describes what it says.
//
// It owns this edge's peers and swarms, under one lock. Sockets, tickets, the index, other
// edges, bans and viewers' credit have packages of their own, below internal.
//
// It knows nothing of Caddy, manifests or stored bytes: what a ticket covers
// and what a segment hashes to are the word of a Source.
package tracker

import (
	"cmp"
	"crypto/rand"
	"net/netip"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/peeredge/peeredge/internal/bulletin"
	"github.com/peeredge/peeredge/internal/redisconn"
	"github.com/peeredge/peeredge/internal/stats"
	"github.com/peeredge/peeredge/internal/wire"
	"github.com/peeredge/peeredge/internal/worth"
	"github.com/peeredge/peeredge/tracker/internal/abuse"
	"github.com/peeredge/peeredge/tracker/internal/bounded"
	"github.com/peeredge/peeredge/tracker/internal/cluster"
	"github.com/peeredge/peeredge/tracker/internal/credit"
	"github.com/peeredge/peeredge/tracker/internal/index"
	"github.com/peeredge/peeredge/tracker/internal/network"
	"github.com/peeredge/peeredge/tracker/internal/ticket"
)

// Tracker serves the viewers of any number of sites. It owns their
// connections, which therefore outlast the server that accepted them.
type Tracker struct {
	*registry
	keys    *ticket.Keyring
	replays *ticket.Replays
	bans    *abuse.Bans
	ledger  *credit.Ledger
	sources sources
	detach  func()
	closing sync.Once

	// Each part calls only those above it. dispatch.go says which takes which message.
	accountant  *accountant
	describer   *describer
	appraiser   *appraiser
	distributor *distributor
	pairer      *pairer
	members     *members
	moderator   *moderator
	planner     *planner
	lookups     *lookups
}

// timing holds the intervals that operators do not set.
type timing struct {
	ping, pong time.Duration
	// noTicket is how long a connection may stay without a membership.
	noTicket time.Duration
	redis    index.Timing
	// remoteRecords is how long other edges' access records are believed.
	remoteRecords time.Duration
	// keyRotation is how long an edge on Redis signs tickets with one key.
	keyRotation time.Duration
}

var defaultTiming = timing{
	ping:          15 * time.Second,
	pong:          10 * time.Second,
	noTicket:      30 * time.Second,
	redis:         index.DefaultTiming,
	keyRotation:   time.Hour,
	remoteRecords: 10 * time.Second,
}

// New returns a running Tracker. It does not wait for Redis, and works without
// it for as long as it is unreachable.
func New(cfg Config) (*Tracker, error) { return newTracker(cfg, defaultTiming) }

func newTracker(cfg Config, timing timing) (*Tracker, error) {
	limits, err := cfg.Limits.withDefaults()
	if err != nil {
		return nil, err
	}
	rg := &registry{
		id:        randomID(index.EdgeIDLength),
		limits:    limits,
		timing:    timing,
		logger:    cmp.Or(cfg.Logger, zap.NewNop()),
		stats:     stats.CountersOf(cfg.Stats),
		cluster:   cluster.Lone(),
		byAddress: make(map[netip.Addr]int),
		peers:     make(map[string]*peer),
		swarms:    make(map[index.SwarmID]*swarm),
		groups:    make(map[index.SwarmID]int),
	}
	t := &Tracker{registry: rg, keys: ticket.NewKeyring(rg.id, bulletin.Capacity), bans: abuse.NewBans(), ledger: credit.NewLedger(rg.stats)}
	if cfg.Redis != "" {
		target, err := redisconn.Parse(cfg.Redis)
		if err != nil {
			return nil, err
		}
		t.cluster = cluster.NewRedis(cluster.Config{
			Target: target, Edge: t.id, Timing: timing.redis, KeyRotation: timing.keyRotation, TicketLifetime: limits.TicketLifetime,
			Keys: t.keys, Bans: t.bans, Logger: t.logger,
		})
	}
	t.index = t.cluster.Index()
	t.assemble()
	t.detach = cfg.Stats.Attach(stats.Source{Collect: func(c *stats.Sample) {
		t.accountant.collect(c)
		t.ledger.CountStuck(c.Stuck)
	}})
	t.cluster.Start(t.receive, t.appraiser.refillRecords)
	return t, nil
}

func (t *Tracker) assemble() {
	rg := t.registry
	t.accountant = &accountant{registry: rg, sources: &t.sources}
	t.replays = ticket.NewReplays(t.limits.TicketLifetime)
	t.describer = &describer{registry: rg, sources: &t.sources}
	t.appraiser = &appraiser{
		registry: rg,
		records:  bounded.NewTable[index.RecordKey, *record](index.MaxRecords),
		extremes: bounded.NewTable[string, *worth.Extremes](maxSites),
	}
	t.distributor = &distributor{registry: rg}
	t.pairer = &pairer{
		registry: rg, bans: t.bans, routes: network.NewRoutes(),
		meetings: ticket.NewMeetings(t.limits.PeersPerTicket, t.limits.Connections, t.limits.TicketLifetime),
	}
	t.members = &members{registry: rg, distributor: t.distributor, pairer: t.pairer, keys: t.keys, bans: t.bans, holders: map[uint64]*membership{}}
	t.moderator = &moderator{registry: rg, members: t.members, pairer: t.pairer, bans: t.bans}
	t.planner = &planner{registry: rg, appraiser: t.appraiser, distributor: t.distributor, pairer: t.pairer}
	t.lookups = &lookups{
		registry: rg, appraiser: t.appraiser, describer: t.describer, distributor: t.distributor, pairer: t.pairer, planner: t.planner,
	}
}

// Close ends every connection and waits for the Tracker's goroutines.
func (t *Tracker) Close() error {
	t.closing.Do(t.shutDown)
	return nil
}

func (t *Tracker) shutDown() {
	t.mu.Lock()
	t.closed = true
	for _, p := range t.peers {
		p.socket.Close(wire.Shutdown)
	}
	t.mu.Unlock()
	t.running.Wait()
	t.detach()
	t.cluster.Close()
}

// A peer id is its edge's id and a random part, in Base32.
const peerIDLength = 20

func randomID(length int) string { return rand.Text()[:length] }

// Ticket returns a new ticket for g. It takes no shared lock and allocates
// only its result.
func (t *Tracker) Ticket(g Grant) string {
	return t.keys.Sign(g, time.Now().Add(t.limits.TicketLifetime))
}

// Verify returns the grant of a ticket that was issued for site, whether or not it has expired.
func (t *Tracker) Verify(site, text string) (Grant, bool) {
	tk, ok := t.keys.Verify(site, text)
	return tk.Grant, ok
}

// HasOlderEdges reports whether an edge of the first release runs on the Tracker's
// Redis. A swarm that is to include its viewers must have the name that it would give.
func (t *Tracker) HasOlderEdges() bool { return t.cluster.HasOlderEdges() }

// Attach makes s answer for the grants whose Edge is edge, until detach is
// called. Of several Sources under one name the newest answers, so a reload
// leaves no gap, and one that fails falls back on the old Source.
func (t *Tracker) Attach(edge string, s Source) (detach func()) {
	return t.sources.attach(edge, s)
}

// maxCountedHolders keeps Holders cheap in a large swarm.
const maxCountedHolders = 100

// Holders counts, up to 100 each, this edge's peers that offer the segments with these
// ids in the swarm of g.
func (t *Tracker) Holders(g Grant, segments []string) []int {
	var groups []index.SwarmID
	t.mu.Lock()
	for id, s := range t.swarms {
		if id.Site == g.Site && len(s.here) > 0 && s.here[0].granted == g.Swarm && len(groups) < maxCountedHolders {
			groups = append(groups, id)
		}
	}
	t.mu.Unlock()
	counts := make([]int, len(segments))
	for i, segment := range segments {
		for _, group := range groups {
			counts[i] += len(t.index.FindHere(group.Holders(segment), nil, maxCountedHolders-counts[i]))
		}
	}
	return counts
}
