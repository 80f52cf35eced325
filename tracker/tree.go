package tracker

import (
	"bytes"
	"slices"
	"time"

	"github.com/peeredge/peeredge/internal/relay"
	"github.com/peeredge/peeredge/internal/wire"
)

const (
	// maxTrees bounds those of one segment, whose first fetchers may keep failing.
	maxTrees = 3
	// audienceLag is by how many segments a member's latest want may trail a tree's.
	audienceLag = 2
	// chunk is how many members are handled under one hold of Tracker.mu.
	chunk = 128
)

// hasTree reports whether s is of a kind that spreads by appointment.
func (s Segment) hasTree() bool { return s.Live && !s.Part && s.Duration > 0 }

// planting is a tree in the making. Its slices run in step, and its head is first:
// the asker, or the child of a graft.
type planting struct {
	head    *membership
	segment *described
	flight  *flight
	// here are the members to consider.
	here     []*membership
	audience []*membership
	members  []relay.Member
	places   []relay.Place

	// stock is the head's parent on another edge, and reached are the edges that need no graft.
	stock   string
	reached []string
	// crossers are the places in audience of those with partners on other edges.
	crossers []int
	// branches are the edges that the members after the audience stand for.
	branches []string
}

// awaitTree plans a live segment's tree on its first want. Wants that arrive
// meanwhile wait for it, since they are in it.
func (t *Tracker) awaitTree(q *query) {
	if !q.Want || !q.segment.hasTree() || q.membership.single {
		return
	}
	if t.fleet != nil {
		t.elect(q)
	}
	pl, planning := t.claimTree(q)
	if planning != nil {
		<-planning
	}
	if pl != nil {
		// An asker that has a source on another edge heads the tree at no cost.
		t.plant(pl, q.Urgent || len(q.distantHolders)+len(q.distantRelays) > 0)
	}
}

// plant makes the tree. A head that is supplied gets the segment whatever the plan.
func (t *Tracker) plant(pl *planting, supplied bool) {
	defer func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		close(pl.flight.planning)
		pl.flight.planning = nil
	}()
	t.survey(pl)
	t.addBranches(pl)
	pl.places = relay.Plan(pl.members, relay.Segment{Size: pl.segment.Size, Duration: pl.segment.Duration, Urgent: supplied})
	t.appoint(pl)
	t.sendGrafts(pl)
	t.bridge(pl)
}

// claimTree returns a planting if q sets off a tree, or else the channel of one that
// is being planned.
func (t *Tracker) claimTree(q *query) (pl *planting, planning <-chan struct{}) {
	t.mu.Lock()
	defer t.mu.Unlock()
	m, now := q.membership, time.Now()
	f := m.swarm.flights[q.segment.text.Segment]
	if f != nil && f.planning != nil {
		return nil, f.planning
	}
	if !m.live(now) || m.passive || m.peer.banned || !m.swarm.dueForTree(q.segment.Segment, f, now) {
		return nil, nil
	}
	return t.startPlanting(m, q.segment, now), nil
}

// startPlanting needs t.mu.
func (t *Tracker) startPlanting(head *membership, segment *described, now time.Time) *planting {
	s := head.swarm
	f := t.startFlight(s, t.record(head, segment).id)
	f.trees++
	f.fallen, f.planning = false, make(chan struct{})
	if f.trees == 1 {
		s.newest, s.planted = segment.Index, now
	}
	if s.sprouted != nil {
		close(s.sprouted)
		s.sprouted = nil
	}
	return &planting{head: head, segment: segment, flight: f, here: slices.Clone(s.here)}
}

func (s *swarm) dueForTree(segment Segment, f *flight, now time.Time) bool {
	if f != nil && f.trees > 0 {
		return f.fallen && f.fetchers == 0 && !f.delivered && f.trees < maxTrees
	}
	// When the count has stood still for a while, an encoder has restarted it, or
	// the viewers at the live edge have gone.
	return segment.Index > s.newest || now.Sub(s.planted) > (audienceLag+1)*segment.Duration
}

// inChunks calls visit for 0 to n-1 under t.mu, which it lets go of now and then.
func (t *Tracker) inChunks(n int, visit func(i int)) {
	for start := 0; start < n; start += chunk {
		func() {
			t.mu.Lock()
			defer t.mu.Unlock()
			for i := start; i < min(start+chunk, n); i++ {
				visit(i)
			}
		}()
	}
}

// survey copies all that the plan needs, so that it can be made without t.mu.
func (t *Tracker) survey(pl *planting) {
	here, now := pl.here, time.Now()
	pl.audience = append(make([]*membership, 0, len(here)), pl.head)
	t.inChunks(len(here), func(i int) {
		if m := here[i]; m != pl.head && m.expects(pl.segment.Segment, now) {
			pl.audience = append(pl.audience, m)
		}
	})
	seats := make(map[string]int, len(pl.audience))
	for i, m := range pl.audience {
		seats[m.peer.id] = i
	}
	pl.members = make([]relay.Member, len(pl.audience))
	holders := pl.flight.swarm.holders(pl.flight.segment)
	t.inChunks(len(pl.audience), func(i int) {
		m := pl.audience[i]
		member := m.strength(now)
		member.MayFetch = m.guessable && pl.segment.File != ""
		member.Holds = t.index.hasHere(holders, m.peer.id) || pl.flight.relay(m.peer.id) != nil
		member.Links = make([]relay.Link, 0, len(m.partners))
		for id := range m.partners {
			if to, ok := seats[id]; ok {
				if l := m.peer.links[id]; l.open {
					member.Links = append(member.Links, relay.Link{To: to, RTT: l.rtt, TURN: l.turn})
				}
			}
		}
		if pl.members[i] = member; m.crossings > 0 {
			pl.crossers = append(pl.crossers, i)
		}
	})
}

// expects reports whether m's player is about to ask for s. One that has paused
// soon is not.
func (m *membership) expects(s Segment, now time.Time) bool {
	lag := s.Index - m.wanted
	return m.live(now) && !m.passive && m.peer.uploads() &&
		0 <= lag && lag <= audienceLag && now.Sub(m.wantedAt) < (2*audienceLag+1)*s.Duration
}

// share is what a member's latest tree takes of its uplink, until then.
type share struct {
	children int
	rate     int64
	until    time.Time
}

// strength is what m's one uplink has left beside the trees of its other swarms.
func (m *membership) strength(now time.Time) relay.Member {
	p := m.peer
	member := relay.Member{Uplink: p.uplink, Uploads: p.maxUploads, Duty: p.duty}
	if p.uplink == 0 && p.uploadRate < relay.AssumedUplink {
		member.Uplink = p.uploadRate
	}
	for _, other := range p.memberships {
		if other != m && now.Before(other.share.until) {
			member.Committed += other.share.rate
			member.Uploads -= other.share.children
		}
	}
	if !p.uploads() || now.Before(m.benched) {
		member.Uploads = 0
	}
	return member
}

// appoint puts a plan into effect, parents before children. Whoever has lost its
// parent since the survey is left out, and so are those below it.
func (t *Tracker) appoint(pl *planting) {
	order := make([]int, 0, len(pl.places))
	for hops := range relay.MaxHops + 1 {
		for i, place := range pl.places[:len(pl.audience)] {
			if place.Hops == hops {
				order = append(order, i)
			}
		}
	}
	text, _ := wire.Encode(&wire.Appoint{Description: pl.segment.text}) // only a Signal can fail
	segment, now := pl.segment, time.Now()
	t.inChunks(len(order), func(at int) {
		i := order[at]
		m, place := pl.audience[i], pl.places[i]
		rate := float64(place.Children) * float64(segment.Size) / segment.Duration.Seconds()
		m.peer.duty, m.share = place.Duty, share{place.Children, int64(rate), now.Add(2 * segment.Duration)}
		if r := t.seat(pl, i, now); r != nil && r.appointed {
			m.peer.socket.sendText(withParent(text, r.parent))
		}
	})
}

// seat makes member i a relay in its place, if it is still to be one. It needs t.mu.
func (t *Tracker) seat(pl *planting, i int, now time.Time) *relaying {
	m, place, f := pl.audience[i], pl.places[i], pl.flight
	if place.Parent == relay.Nobody || !m.live(now) || !m.peer.uploads() || t.has(f, m.peer.id) {
		return nil
	}
	var parent string
	if place.Parent != relay.Edge {
		if parent = pl.audience[place.Parent].peer.id; !m.pairedWith(parent) || !t.has(f, parent) {
			return nil
		}
	} else if i != 0 && pl.members[i].Holds {
		return nil // it has dropped the segment since
	}
	d := t.remember(m, t.record(m, pl.segment))
	d.rank = 0
	r := t.startRelaying(f, d, now)
	r.parent, r.hops, r.children, r.appointed = parent, place.Hops, place.Children, i != 0
	if parent == "" {
		f.setFetching(r)
	}
	if i == 0 && pl.stock != "" {
		r.parent, r.appointed = pl.stock, true
	}
	return r
}

// has reports whether a peer of this edge holds f's segment, or is getting it. It needs t.mu.
func (t *Tracker) has(f *flight, peer string) bool {
	return f.relays[peer] != nil || t.index.hasHere(f.swarm.holders(f.segment), peer)
}

// withParent adds a parent to an encoded Appoint, which spares encoding the same
// description for each member. Peer ids need no escaping.
func withParent(appoint []byte, parent string) []byte {
	if parent == "" {
		return appoint
	}
	return slices.Concat(bytes.TrimSuffix(appoint, []byte("}")), []byte(`,"parent":"`), []byte(parent), []byte(`"}`))
}
