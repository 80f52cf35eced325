// Package share gives viewers their tickets, and the tracker its digests. It owns
// what each ticket covers, and the digests of byte ranges.
//
// It is the only package of the edge that imports the tracker. It must not know how
// a viewer is answered, or what the dashboard shows.
package share

import (
	"net/http"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/peeredge/peeredge/internal/catalog"
	"github.com/peeredge/peeredge/internal/edge/ahead"
	"github.com/peeredge/peeredge/internal/edge/cache"
	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/manifest"
	"github.com/peeredge/peeredge/internal/stats"
	"github.com/peeredge/peeredge/segstore/policy"
	"github.com/peeredge/peeredge/tracker"
)

// Stream tells the tracker under which stream the viewers with a grant are counted.
func (s *Sharer) Stream(g tracker.Grant) *stats.Stream {
	if c, known := s.scopeOf(g); known {
		from := c.Request
		from.MoveTo(s.cache)
		return from.Tally(http.StatusOK)
	}
	return s.cache.Origin.Stats.Other()
}

// Swarm connects an edge to a tracker.
type Swarm struct {
	Tracker *tracker.Tracker
	// Edge names this edge among the tracker's sources, and Route names it alike
	// on every server of its site.
	Edge, Route string
	// Site returns the site that a Host header belongs to.
	Site          func(host string) string
	AuthorizeEach bool
	// Path is the folder of the tracker's routes, which replies name.
	Path string
	// LateCORS says that a reply's CORS may change after the edge has written it.
	LateCORS bool
	// TicketLifetime is the tracker's, or 0 for the default.
	TicketLifetime time.Duration
}

// A Sharer admits one directive's viewers to swarms, and answers the tracker about its segments.
type Sharer struct {
	*State
	// Swarm is nil if the directive shares nothing.
	Swarm      *Swarm
	cache      *cache.Client
	Prefetcher *ahead.Prefetcher
	// cdn is nil unless the segments are remote media.
	cdn CDN
}

// New allows a nil swarm.
func New(state *State, c *cache.Client, p *ahead.Prefetcher, swarm *Swarm) *Sharer {
	return &Sharer{State: state, Swarm: swarm, cache: c, Prefetcher: p}
}

// State is what tickets cover, and the digests of byte ranges. It outlasts a reload.
type State struct {
	Scopes    *lru.Cache[uint64, *TicketScope]
	ranges    *rangeDigests
	preparing preparations
}

// NewState returns an empty one.
func NewState() *State {
	s := &State{Scopes: cachekey.NewTable[*TicketScope](scopeRows), ranges: newRangeDigests()}
	s.LimitHashing(hashRate, hashBurst)
	return s
}

// Busy returns how many segments are being fetched or hashed for the tracker.
func (s *State) Busy() int {
	s.preparing.mu.Lock()
	defer s.preparing.mu.Unlock()
	return len(s.preparing.began)
}

// Forget drops the scopes of this sharer's tickets.
func (s *Sharer) Forget() {
	cachekey.RemoveRows(s.Scopes, func(c *TicketScope) bool { return c.Request.Cache == s.cache })
}

// Describe implements [tracker.Source].
func (s *Sharer) Describe(g tracker.Grant, uri string, offset, length int64) (tracker.Segment, bool) {
	segment, _, ok := s.describe(g, uri, manifest.Range{Offset: offset, Length: length}, true)
	return segment, ok
}

// Peek implements [tracker.Peeker].
func (s *Sharer) Peek(g tracker.Grant, uri string, offset, length int64) (tracker.Segment, *tracker.Lack, bool) {
	return s.describe(g, uri, manifest.Range{Offset: offset, Length: length}, false)
}

func (s *Sharer) describe(g tracker.Grant, uri string, want manifest.Range, fetch bool) (tracker.Segment, *tracker.Lack, bool) {
	if want.Offset < 0 || want.Length < 0 {
		return tracker.Segment{}, nil, false
	}
	q, covered := s.lookUp(g, uri, want)
	if !covered {
		return s.describeUnlisted(g, uri, want, fetch)
	}
	if q.HasVersions() {
		return tracker.Segment{}, nil, false
	}
	held := q.inspect()
	if held.state != stateReady && held.state != stateUnfit {
		if q.underWay() {
			return tracker.Segment{Pending: true}, nil, true
		}
		held = q.inspect() // what was under way may just have ended
	}
	switch {
	case held.state == stateReady:
		return q.segment(held), nil, true
	case held.state == stateUnfit || q.latelyUnfit():
		return tracker.Segment{}, nil, false
	case q.prepare(held, fetch):
		return tracker.Segment{Pending: true}, nil, true
	}
	return tracker.Segment{}, q.lack(), false
}

// Served implements [tracker.Source].
func (s *Sharer) Served(g tracker.Grant, uri string, offset, bytes int64) {
	q, covered := s.lookUp(g, uri, manifest.Range{Offset: offset, Length: catalog.AnyLength})
	if !covered {
		return
	}
	held, store := q.inspect(), s.cache.Store
	if held.state != stateReady {
		return
	}
	if !held.Meta.Sliced() {
		store.Access(q.Slot(), q.Place(held.Meta, held.Size), held.Size, min(bytes, held.part.End-held.part.Start))
		return
	}
	// As at the edge, a slice counts once, with the range that reads its last byte.
	head := &cache.Entry{Key: q.Slot(), Meta: held.Meta}
	store.Access(head.Key, policy.Place{}, 1, 1)
	for _, slice := range held.slices {
		if slice.index*cachekey.SliceBytes+slice.Size <= held.part.End {
			store.Access(slice.key, q.SlicePlace(head, slice.index), slice.Size, slice.Size)
		}
	}
}
