// Package edge is the HTTP path. [Edge.Serve] classifies a request, looks it up, fills
// the store from the origin and responds, and passes on whatever is not media. It owns
// the response, and the origin's verdicts on viewers with credentials.
//
// The rest is in the packages below it, whose imports point one way:
// remote and report, share, ahead, cache, origin, rules, cachekey.
//
// It must not know Caddy. What it needs of the server around it is a Server.
package edge

import (
	"cmp"
	"net/http"
	"regexp"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/peeredge/peeredge/internal/cdn"
	"github.com/peeredge/peeredge/internal/edge/ahead"
	"github.com/peeredge/peeredge/internal/edge/cache"
	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/edge/origin"
	"github.com/peeredge/peeredge/internal/edge/remote"
	"github.com/peeredge/peeredge/internal/edge/report"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/edge/share"
	"github.com/peeredge/peeredge/internal/inject"
	"github.com/peeredge/peeredge/internal/manifest"
	"github.com/peeredge/peeredge/internal/prefetch"
	"github.com/peeredge/peeredge/internal/stats"
	"github.com/peeredge/peeredge/segstore"
)

// Config is one directive's settings.
type Config struct {
	// Scope keeps this edge's entries apart from those of others in its Cache.
	// It must stay the same from one start to the next.
	Scope  string
	Server Server
	Logger *zap.Logger

	IgnoreQuery []string
	IgnorePath  []*regexp.Regexp
	// OriginAuth, unless nil, has the origin approve every request. It names the tokens in URLs.
	OriginAuth []string
	// SafeHeaders and SafeCookies are further ones that hold no credential. A name may end in *.
	SafeHeaders, SafeCookies []string
	TTL                      time.Duration
	Prefetch                 bool
	Ahead                    prefetch.Bounds

	// Personalised says that earlier handlers may give each viewer other placeholders.
	// A reply that was not fetched by the edge itself is then never stored.
	Personalised bool

	// Routes may be nil if the server treats all URLs alike before the edge.
	Routes Routes

	// SegmentBytes bounds what is stored in one piece. Default: 64 MiB.
	SegmentBytes int64
	Manifests    manifest.Limits

	// RemoteMedia are the folders on CDNs whose media viewers may share. It needs a Swarm.
	RemoteMedia cdn.Prefixes

	// Injector may be nil, and so may Swarm.
	Injector *inject.Injector
	Swarm    *Swarm

	// ShareDoubt, if set, passes a doubt about a manifest at host to the other edges. It must not wait.
	ShareDoubt func(host string, d Doubt)

	// Stats may be nil. Summarise, if set, hears of each reply to a request for media,
	// before its header is written.
	Stats     *stats.Stats
	Summarise func(*http.Request, Summary)
	// Identify, if set, says who made a request, for the figures by browser and by scope group.
	Identify func(*http.Request) stats.Viewer
}

// Cache is what edges share and what outlasts a reload: the store, and the state of each package.
type Cache struct {
	*cache.Cache
	origins  *origin.State
	viewers  ahead.Viewers
	swarms   *share.State
	reports  *report.State
	remote   *remote.State
	verdicts *verdicts
}

// OpenCache returns at once, however much the disk holds.
func OpenCache(c segstore.Config) (*Cache, error) {
	stored, err := cache.Open(c)
	if err != nil {
		return nil, err
	}
	return &Cache{Cache: stored, origins: origin.NewState(), viewers: ahead.NewViewers(), swarms: share.NewState(), reports: report.NewState(), remote: remote.NewState(), verdicts: newVerdicts()}, nil
}

// Edge serves the requests of one directive. It is safe for concurrent use.
type Edge struct {
	Config
	shared     *Cache
	cache      *cache.Client
	prefetcher *ahead.Prefetcher
	sharer     *share.Sharer
	reporter   *report.Reporter
	// remote is nil if no CDN is listed.
	remote *remote.Media
	detach []func()
}

// New returns an edge that keeps its media in shared.
func New(shared *Cache, c Config) *Edge {
	c.Logger = cmp.Or(c.Logger, zap.NewNop())
	c.SegmentBytes = cmp.Or(c.SegmentBytes, cache.DefaultSegmentBytes)
	c.Manifests.Bytes = cmp.Or(c.Manifests.Bytes, manifest.DefaultBytes)
	e := &Edge{Config: c, shared: shared}
	storing := cache.Config{
		TTL: c.TTL, SegmentBytes: c.SegmentBytes, Manifests: c.Manifests, Ahead: c.Ahead,
		Peers: c.Swarm != nil, ShareDoubt: c.ShareDoubt, OnStored: shared.reports.AdviseOnTokens,
	}
	if e.remote = newRemoteMedia(shared, c, storing); e.remote != nil {
		storing.OnManifest = e.remote.Mirror
		e.detach = append(e.detach, e.remote.Attach())
	}
	e.cache = shared.NewClient(newOriginClient(shared.origins, c), storing)
	e.prefetcher = ahead.New(shared.viewers, c.Prefetch)
	e.sharer = share.New(shared.swarms, e.cache, e.prefetcher, c.Swarm)
	e.reporter = report.New(shared.reports, e.cache, e.sharer, c.Summarise)
	e.reporter.Identify = c.Identify
	e.detach = append(e.detach, c.Stats.Attach(stats.Source{Holdings: e.reporter.Holdings}))
	if c.Injector != nil {
		e.Injector = c.Injector.Reporting(e.reporter.NoticePolicy)
	}
	if c.Swarm != nil {
		e.detach = append(e.detach, c.Swarm.Tracker.Attach(c.Swarm.Edge, e.sharer))
	}
	return e
}

func newOriginClient(state *origin.State, c Config) *origin.Client {
	return &origin.Client{
		Server: c.Server, Logger: c.Logger, Stats: stats.CountersOf(c.Stats), Routes: c.Routes, OriginAuth: c.OriginAuth != nil, State: state,
		Namer:  cachekey.NewNamer(c.Scope, slices.Concat(c.IgnoreQuery, c.OriginAuth), c.IgnorePath),
		Tokens: prefetch.Tokens{Viewer: c.IgnoreQuery, Listed: c.OriginAuth, Paths: c.IgnorePath},
		Safe:   rules.NewHarmless(c.SafeHeaders, c.SafeCookies),
	}
}

// Heed applies another edge's doubt to the hosts that belong to its site.
func (e *Edge) Heed(d Doubt, inSite func(host string) bool) { e.cache.Heed(d, e.Scope, inSite) }

// NoticeScript looks at a request for the browser script, for a page that cannot use it.
func (e *Edge) NoticeScript(r *http.Request) { e.reporter.NoticeScript(r) }

// Close withdraws the edge from its cache and tracker. Requests and fills that
// are under way run to their end.
func (e *Edge) Close() {
	e.cache.Withdraw()
	e.retire()
	for _, detach := range e.detach {
		detach()
	}
}

// Cache returns the cache that e keeps its media in.
func (e *Edge) Cache() *Cache { return e.shared }

// leastRetirement is the default lifetime of a ticket.
const leastRetirement = 2 * time.Minute

// retire forgets a closed edge's requests once the last of its tickets has ended.
// Each holds the whole config that a reload replaced. One that is still in use
// has been replaced by then.
func (e *Edge) retire() {
	wait := leastRetirement
	if e.Swarm != nil {
		wait = max(wait, e.Swarm.TicketLifetime)
	}
	time.AfterFunc(wait, func() {
		e.sharer.Forget()
		e.reporter.Forget()
		if e.remote != nil {
			e.remote.Forget()
		}
	})
}
