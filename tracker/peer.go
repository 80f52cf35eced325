package tracker

import (
	"net/netip"
	"time"

	"github.com/peeredge/peeredge/internal/stats"
	"github.com/peeredge/peeredge/internal/wire"
	"github.com/peeredge/peeredge/internal/worth"
	"github.com/peeredge/peeredge/tracker/internal/abuse"
	"github.com/peeredge/peeredge/tracker/internal/conn"
	"github.com/peeredge/peeredge/tracker/internal/credit"
)

// What one connection can make the tracker remember.
const (
	maxSwarms    = 16
	maxTickets   = 16 // for each swarm
	maxSerials   = 64
	maxDescribed = 64
	maxPublished = 512
	maxAvoided   = 32
	// maxSeedPublished lets a seed hold whole titles.
	maxSeedPublished = 16384
)

// peer is one viewer's connection. Its lists run from oldest to newest.
type peer struct {
	id      string
	site    string
	address netip.Addr
	// page is the origin of a page that only its tickets let in. Each of them must name it.
	page string
	// group ends the name of each of its swarms.
	group     string
	connected time.Time
	socket    *conn.Socket
	noTicket  *time.Timer
	rules     Rules

	maxLinks, maxUploads, minViewers int
	uploadRate                       int64
	seed                             bool
	keep                             worth.Formula
	iceServers                       []ICEServer

	// Guarded by registry.mu.
	memberships []*membership
	described   []description
	published   []publication
	links       map[string]*link
	// serials are those of the latest tickets that it presented.
	serials []uint64
	// credentialsEnd is when its latest TURN credentials do.
	credentialsEnd time.Time

	uplink      int64
	receiveOnly bool
	duty        float64
	account     credit.Account
	// stream is the one that it last joined as a viewer.
	stream *stats.Stream

	// avoided are not paired with it for a while.
	avoided []avoidance
	conduct abuse.Record
	banned  bool
}

func (p *peer) membership(swarm string) *membership {
	for _, m := range p.memberships {
		if m.swarm.Name == swarm {
			return m
		}
	}
	return nil
}

// uploads reports whether p may be named as a source.
func (p *peer) uploads() bool { return !p.receiveOnly && !p.banned }

func (p *peer) maxPublished() int {
	if p.seed {
		return maxSeedPublished
	}
	return maxPublished
}

func (p *peer) refuses(g Grant) bool { return p.rules != nil && !p.rules.Accepts(g) }

// openServers lists those that need no credentials.
func (p *peer) openServers() []wire.ICEServer {
	servers := []wire.ICEServer{}
	for _, s := range p.iceServers {
		if s.Secret == "" {
			servers = append(servers, wire.ICEServer{URLs: []string{s.URL}})
		}
	}
	return servers
}
