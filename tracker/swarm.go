package tracker

import (
	"slices"
	"strings"
	"time"

	"golang.org/x/time/rate"

	"github.com/peeredge/peeredge/tracker/internal/index"
	"github.com/peeredge/peeredge/tracker/internal/network"
)

// strongUplink, 10 Mbit/s, is where a member is worth having as a partner.
const strongUplink = 1_250_000

// swarm is what this edge keeps of a swarm while it has a member here.
// registry.mu guards all but swarmID.
type swarm struct {
	index.SwarmID
	// ungrouped is its id without the ending that a scope adds.
	ungrouped index.SwarmID
	// here are this edge's members, in no order.
	here []*membership
	// hasQuorum says that it was last seen with the least number of viewers that
	// the site pairs.
	hasQuorum     bool
	distributions map[string]*distribution
	memos         []memo

	// newest is the index of the live segment with the latest tree, made at treeStarted.
	newest      int64
	treeStarted time.Time
	bridged     time.Time
	// draft is a large swarm's next tree, made at drafted. drafting says that one is on its way.
	draft    *treePlan
	drafted  time.Time
	drafting bool
	// nextTree, if anybody waits for it, is closed when the next tree is begun.
	nextTree chan struct{}

	// others are the other edges with members, as of othersAt.
	others   []string
	othersAt time.Time
	// remoteLinks counts the pairings with each other edge, and searches paces the search for more.
	remoteLinks map[string]int
	searches    *rate.Limiter
}

// addMember needs registry.mu.
func (rg *registry) addMember(id index.SwarmID, m *membership) {
	s := rg.swarms[id]
	if s == nil {
		s = &swarm{SwarmID: id, ungrouped: id}
		s.ungrouped.Name = strings.TrimSuffix(id.Name, m.peer.group)
		rg.groups[s.ungrouped]++
		rg.swarms[id] = s
		rg.index.Add(s.Edges(), rg.id)
	}
	m.swarm, m.position = s, len(s.here)
	s.here = append(s.here, m)
}

// removeMember needs registry.mu.
func (rg *registry) removeMember(m *membership) {
	s, last := m.swarm, len(m.swarm.here)-1
	s.here[m.position], s.here[last].position = s.here[last], m.position
	s.here[last], s.here = nil, s.here[:last]
	if len(s.here) < m.peer.minViewers {
		s.hasQuorum = false
	}
	if len(s.here) == 0 {
		for _, f := range s.distributions {
			f.sweeper.Stop()
		}
		delete(rg.swarms, s.SwarmID)
		if rg.groups[s.ungrouped]--; rg.groups[s.ungrouped] == 0 {
			delete(rg.groups, s.ungrouped)
		}
		rg.index.Remove(s.Edges(), rg.id)
	}
}

// listing has a bit for each kind of the index's sets that a member is in.
type listing uint8

const (
	asMember listing = 1 << iota
	asViewer
	asSeeder
	asStrong
	asSeed
)

func (m *membership) dueListing() listing {
	p, due := m.peer, asMember
	if m.ended {
		return 0
	}
	if !m.passive && !p.banned {
		due |= asViewer
		if p.uploads() && p.uplink >= strongUplink {
			due |= asStrong
		}
		if p.uploads() && p.seed {
			due |= asSeed
		}
	}
	if m.holding > 0 && p.uploads() {
		due |= asSeeder
	}
	return due
}

// relist brings the index into line with m's state. It needs registry.mu.
func (rg *registry) relist(m *membership) {
	due := m.dueListing()
	changed := due ^ m.listed
	m.listed = due
	update := func(kind listing, set index.SetID) {
		switch {
		case changed&kind == 0:
		case due&kind != 0:
			rg.index.Add(set, m.peer.id)
		default:
			rg.index.Remove(set, m.peer.id)
		}
	}
	update(asMember, m.swarm.Members())
	update(asViewer, m.swarm.Viewers())
	update(asSeeder, m.swarm.Seeders())
	update(asStrong, m.swarm.Strong())
	update(asSeed, m.swarm.Seeds())
	if changed&asViewer != 0 {
		for _, name := range network.Around(m.peer.site, m.peer.address) {
			update(asViewer, m.swarm.Near(name))
		}
	}
}

// otherEdges lists living edges with members in s, as of a beat ago at most.
func (rg *registry) otherEdges(s *swarm) []string {
	rg.mu.Lock()
	edges, stale := s.others, time.Since(s.othersAt) >= rg.timing.redis.Beat
	if stale {
		s.othersAt = time.Now()
	}
	rg.mu.Unlock()
	if !stale {
		return slices.Clone(edges)
	}
	edges = rg.index.FindElsewhere(s.Edges(), nil, maxEdges)
	rg.mu.Lock()
	defer rg.mu.Unlock()
	s.others = edges
	return slices.Clone(edges)
}
