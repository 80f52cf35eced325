package share

import (
	"strconv"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/tracker"
)

const (
	// scopeRows bounds the table of scopes. A swarm takes two, and a ticket for a single segment one.
	scopeRows = 8 << 10
	// scopeInUse is how long after its latest ticket the loss of a scope is worth a warning.
	scopeInUse = 30 * time.Second
)

// keepScope is for each ticket of c. Only other edges' tickets read a swarm's row, so
// it would otherwise be among the first to go.
func (s *Sharer) keepScope(c *TicketScope, now time.Time) {
	if c.issuedAt.Load() == now.Unix() {
		return
	}
	if c.issuedAt.Store(now.Unix()); !c.Grant.Single {
		s.addScope(s.swarmRow(c.Grant), c, now)
	}
}

// addScope logs once an hour if a scope in use has to make room.
func (s *Sharer) addScope(row uint64, c *TicketScope, now time.Time) {
	_, oldest, _ := s.Scopes.GetOldest()
	if evicted := s.Scopes.Add(row, c); !evicted || oldest == nil || now.Sub(time.Unix(oldest.issuedAt.Load(), 0)) > scopeInUse {
		return
	}
	if s.cache.Hints.FirstTime("scopes", now.Truncate(time.Hour).String()) {
		s.cache.Origin.Logger.Warn("so many swarms are in use that the edge forgets what tickets cover, and their viewers share less: divide the streams among more edges",
			zap.Int("limit_swarms", scopeRows/2))
	}
}

// swarmRow is a second row for a scope, which other edges' tickets can find.
func (s *Sharer) swarmRow(g tracker.Grant) uint64 {
	return cachekey.Hash(s.Swarm.Edge, g.Site, g.Swarm)
}

// scopeOf returns what g covers. A swarm's name sums up its site, route, folder and
// rendition, so where g's own row is on another edge, any of that swarm will do.
func (s *Sharer) scopeOf(g tracker.Grant) (*TicketScope, bool) {
	row, _, _ := strings.Cut(g.Scope, segmentMark)
	id, _ := strconv.ParseUint(row, 36, 64)
	c, known := s.Scopes.Get(id)
	if !known && !g.Single {
		c, known = s.Scopes.Get(s.swarmRow(g))
	}
	return c, known && c.Grant.Swarm == g.Swarm && c.Grant.Edge == s.Swarm.Edge && c.Grant.Single == g.Single
}
