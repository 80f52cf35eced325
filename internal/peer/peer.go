// Package peer is a viewer without a browser. It speaks docs/protocol.md to the
// tracker and to other peers, and gets each segment that it is asked for from
// them or from the edge.
//
// It must not know of manifests, playback or WebRTC: its caller says what to
// get, and a Linker makes the links. What a browser would decide, package decide does.
package peer

import (
	"cmp"
	"context"
	"maps"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"go.uber.org/zap"
	"golang.org/x/time/rate"

	"github.com/peeredge/peeredge/internal/peer/decide"
	"github.com/peeredge/peeredge/internal/peer/site"
	"github.com/peeredge/peeredge/internal/wire"
)

const (
	maxFolders = 64
	maxBanned  = 256
	// maxDescribed is more than the tracker remembers having described, so that it never skips one that was forgotten here.
	maxDescribed = 128
)

// Config is what a Peer is made from.
type Config struct {
	Client *site.Client
	Linker Linker
	Logger *zap.Logger
	// MemoryBytes bounds the segments kept. Zero means the tracker's limit.
	MemoryBytes int64
	// UploadBytesPerSecond bounds all uploads together, beside the tracker's limit.
	UploadBytesPerSecond int64
	// Uplink, in bytes a second, is told to the tracker in place of a measurement.
	Uplink int64
	// Seed says that nothing is played, so nothing is reported as served.
	Seed bool
	// Lot is from 0 to 99. Below the tracker's control share, a viewer joins no swarm.
	Lot int
}

// Stats is what a Peer has now, and has done so far.
type Stats struct {
	Connected   bool
	Links, Held int
	HeldBytes   int64
	// Uploaded counts the bytes sent to peers, and ViaTURN those received through TURN.
	Uploaded, ViaTURN int64
	// FirstFetches counts the appointments to fetch from the edge.
	FirstFetches int
	// Troubles counts complaints about peers, and the tracker's refusals, by name.
	Troubles map[string]int
}

// Peer is one viewer. Its methods may be called concurrently.
type Peer struct {
	config  Config
	life    context.Context
	end     context.CancelFunc
	running sync.WaitGroup
	began   time.Time
	// ticketed wakes a peer that the tracker sent away for having no ticket.
	ticketed signal
	// behindCache says that even the reply to a HEAD has brought a ticket that was refused.
	behindCache atomic.Bool

	// mu guards the rest, and every session, folder, partner, segment and download.
	mu      sync.Mutex
	session *session // nil between connections
	// connected is closed while there is a session.
	connected chan struct{}
	limits    wire.Limits
	folders   *simplelru.LRU[folderKey, *folder]
	partners  map[string]*partner
	banned    *simplelru.LRU[string, struct{}]
	store     store
	described *simplelru.LRU[segmentKey, wire.Description]
	trimming  bool
	uploader  uploader
	edgePace  decide.Pace
	stats     Stats
}

// New starts a peer, which connects to the tracker and keeps doing so until Close.
func New(c Config) *Peer {
	c.Logger = cmp.Or(c.Logger, zap.NewNop())
	p := &Peer{
		config: c, ticketed: newSignal(),
		connected: make(chan struct{}), folders: recent[folderKey, *folder](maxFolders),
		partners: map[string]*partner{}, banned: recent[string, struct{}](maxBanned),
		store: newStore(c.Seed), stats: Stats{Troubles: map[string]int{}},
		began: time.Now(), described: recent[segmentKey, wire.Description](maxDescribed), edgePace: decide.AssumedPace(),
	}
	p.uploader = uploader{peer: p, pace: rate.NewLimiter(rate.Inf, 2*wire.MaxFrameBytes)}
	p.life, p.end = context.WithCancel(context.Background())
	p.running.Go(p.stayConnected)
	p.running.Go(p.maintain)
	return p
}

// Close ends all links and waits for the peer's goroutines.
func (p *Peer) Close() {
	p.mu.Lock()
	p.end()
	for _, other := range p.partners {
		other.remove()
	}
	p.mu.Unlock()
	p.running.Wait()
	p.config.Client.Close()
}

// Stats returns a snapshot.
func (p *Peer) Stats() Stats {
	p.mu.Lock()
	defer p.mu.Unlock()
	s := p.stats
	s.Connected, s.Held, s.HeldBytes, s.Troubles = p.session != nil, len(p.store.segments), p.store.bytes, maps.Clone(s.Troubles)
	for _, other := range p.partners {
		if other.open {
			s.Links++
		}
	}
	return s
}

// spawn runs f unless the peer is closed. It needs p.mu.
func (p *Peer) spawn(f func()) bool {
	if p.life.Err() != nil {
		return false
	}
	p.running.Go(f)
	return true
}

// countTrouble counts a trouble. It needs p.mu.
func (p *Peer) countTrouble(name wire.Reason) {
	const maxNames, maxLength = 32, 40
	fits := len(p.stats.Troubles) < maxNames && len(name) <= maxLength
	if _, known := p.stats.Troubles[string(name)]; known || fits {
		p.stats.Troubles[string(name)]++
	}
}

// nowMs is the clock of package decide.
func (p *Peer) nowMs() float64 { return milliseconds(time.Since(p.began)) }

func milliseconds(d time.Duration) float64 { return float64(d) / float64(time.Millisecond) }

// duration rounds up, so that a timer for a time that is still to come never fires at once.
func duration(ms float64) time.Duration {
	return time.Duration(math.Ceil(ms * float64(time.Millisecond)))
}

func recent[K comparable, V any](size int) *simplelru.LRU[K, V] {
	cache, _ := simplelru.NewLRU[K, V](size, nil) // the size is positive
	return cache
}

// A signal wakes one goroutine, now or when it next waits.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (a signal) notify() {
	select {
	case a <- struct{}{}:
	default:
	}
}

// wait returns when it is notified or after d, and reports false if ctx has ended.
func (a signal) wait(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-a:
	case <-timer.C:
	case <-ctx.Done():
	}
	return ctx.Err() == nil
}
