package tracker

import (
	"net/netip"
	"time"
)

// What one connection can make the tracker remember.
const (
	maxSwarms    = 16
	maxTickets   = 16 // for each swarm
	maxDescribed = 64
	maxPublished = 512
	maxAvoided   = 32
)

// peer is one viewer's connection. Its lists run from oldest to newest.
type peer struct {
	id       string
	site     string
	address  netip.Addr
	maxLinks int
	socket   *socket
	noTicket *time.Timer

	// Guarded by Tracker.mu.
	memberships []*membership
	described   []description
	published   []publication
	// links counts, for each partner, the swarms in which the two are paired.
	links   map[string]int
	avoided []avoidance
}

func (p *peer) membership(swarm string) *membership {
	for _, m := range p.memberships {
		if m.swarm.name == swarm {
			return m
		}
	}
	return nil
}

// appendBounded appends v, first dropping the oldest of a full list.
func appendBounded[T any](list []T, v T, bound int) []T {
	if len(list) >= bound {
		list = list[:copy(list, list[1:])]
	}
	return append(list, v)
}
