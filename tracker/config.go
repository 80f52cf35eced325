package tracker

import (
	"cmp"
	"fmt"
	"net/netip"
	"time"

	"go.uber.org/zap"

	"github.com/peeredge/peeredge/internal/redisconn"
	"github.com/peeredge/peeredge/internal/stats"
)

// Config is what a Tracker is made from. The zero value works.
type Config struct {
	// Redis is the URL of the index that edges share. If it is empty, the
	// index is in the process.
	Redis  string
	Logger *zap.Logger
	Limits Limits
	// Stats, if set, counts what viewers do and report.
	//
	// Deprecated: Its type is internal, so no other module can set it.
	Stats *stats.Stats
}

// Validate returns the error that New would, and starts nothing.
func (c Config) Validate() error {
	_, err := c.Limits.withDefaults()
	if err == nil && c.Redis != "" {
		_, err = redisconn.Parse(c.Redis)
	}
	return err
}

// Limits bound what viewers can ask of a Tracker. Zero means the default.
type Limits struct {
	// MessageBytes bounds one message, in either direction. Default: 64 KiB.
	MessageBytes int64
	// MessagesPerSecond bounds one connection's sustained rate. A burst may be
	// twice as many. Default: 100.
	MessagesPerSecond int
	// Connections bounds all connections together. Default: 20,000.
	Connections int
	// ConnectionsPerAddress bounds those from one IPv4 address or one IPv6
	// /64. Default: 1,000.
	ConnectionsPerAddress int
	// PeersPerTicket bounds how many peers one ticket meets. Default: 40.
	PeersPerTicket int
	// TicketLifetime is how long a viewer stays in a swarm after the edge last
	// gave it a segment. Default: 2 minutes.
	TicketLifetime time.Duration
}

func (l Limits) withDefaults() (Limits, error) {
	if min(l.MessageBytes, int64(l.TicketLifetime)) < 0 ||
		min(l.MessagesPerSecond, l.Connections, l.ConnectionsPerAddress, l.PeersPerTicket) < 0 {
		return l, fmt.Errorf("tracker limits %+v: one is negative; want a positive value, or 0 for the default", l)
	}
	return Limits{
		MessageBytes:          cmp.Or(l.MessageBytes, 64<<10),
		MessagesPerSecond:     cmp.Or(l.MessagesPerSecond, 100),
		Connections:           cmp.Or(l.Connections, 20_000),
		ConnectionsPerAddress: cmp.Or(l.ConnectionsPerAddress, 1_000),
		PeersPerTicket:        cmp.Or(l.PeersPerTicket, 40),
		TicketLifetime:        cmp.Or(l.TicketLifetime, 2*time.Minute),
	}, nil
}

// Viewer is what the site knows of a client that connects.
type Viewer struct {
	// Site must equal the Site of each ticket that the viewer presents.
	Site string
	// Addr is the client's address, behind any trusted proxy.
	Addr netip.Addr
	// STUNPort is the built-in STUN server's port, or 0 if there is none.
	STUNPort int
	// Uploads and Links bound a browser's uploads and peers at once.
	// Defaults: 5 and 20.
	Uploads, Links int
	// MemoryBytes bounds the segments that a browser keeps. Default: 128 MiB.
	MemoryBytes int64
	// StorageBytes bounds the prefixes that it keeps across visits. Default:
	// 32 MiB. If it is negative, it keeps none.
	StorageBytes int64
	// UploadBytesPerSecond bounds all its uploads together. Default: no bound.
	UploadBytesPerSecond int64
	// Keep names the formula that says what a segment is worth keeping: "utility",
	// the default, or "reward".
	Keep string

	Scope Scope
	// MinViewers is the size below which a swarm pairs nobody. Default: 2.
	MinViewers int
	// Consent keeps a browser out of swarms until its page allows them.
	Consent bool
	// ControlPercent is the share of browsers that stay out of swarms.
	ControlPercent int
	// PageOrigins are the other origins whose pages may connect, as patterns of
	// [path.Match] such as "https://*.example.com".
	PageOrigins []string
	// FallbackOrigin is where browsers get media while the edge is down.
	FallbackOrigin string
	ICEServers     []ICEServer

	// Seed marks a peer that the operator runs. It has ten times the uploads,
	// links and messages, meets any number of peers, and is never banned.
	Seed bool

	// Rules, if set, is asked about each ticket, and by [Tracker.Review].
	Rules Rules
}

const seedFactor = 10

func (v Viewer) withDefaults() Viewer {
	v.Uploads = cmp.Or(max(v.Uploads, 0), 5)
	v.Links = cmp.Or(max(v.Links, 0), 20)
	v.MemoryBytes = cmp.Or(max(v.MemoryBytes, 0), 128<<20)
	v.StorageBytes = max(cmp.Or(v.StorageBytes, 32<<20), 0)
	v.UploadBytesPerSecond = max(v.UploadBytesPerSecond, 0)
	if v.Seed {
		v.Uploads, v.Links, v.UploadBytesPerSecond, v.Consent, v.ControlPercent = seedFactor*v.Uploads, seedFactor*v.Links, 0, false, 0
	}
	return v
}

func (l Limits) messageRate(v Viewer) int {
	if v.Seed {
		return seedFactor * l.MessagesPerSecond
	}
	return l.MessagesPerSecond
}
