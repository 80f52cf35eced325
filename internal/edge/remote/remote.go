// Package remote vouches for media that players fetch from somebody else's CDN. It
// gives tickets once the CDN has approved a viewer's URL, and reads the manifests that
// viewers name. It owns what it has lately asked the CDN, and the limits on asking.
//
// Storing, listing and judging are left to the packages below, for which the CDN is
// one more origin. It must not send a viewer any of the CDN's bytes.
package remote

import (
	"crypto/tls"
	"net/http"
	"net/url"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/peeredge/peeredge/internal/cdn"
	"github.com/peeredge/peeredge/internal/edge/ahead"
	"github.com/peeredge/peeredge/internal/edge/cache"
	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/edge/origin"
	"github.com/peeredge/peeredge/internal/edge/share"
	"github.com/peeredge/peeredge/internal/wire"
)

// Suffix sets a directive's scope and names for remote media apart from its own.
const Suffix = " remote"

// State outlasts a reload.
type State struct {
	manifests *lru.Cache[uint64, *manifestRow]
	approvals *lru.Cache[uint64, approval]
	limits    *limits
}

// NewState returns an empty one.
func NewState() *State {
	return &State{manifests: cachekey.NewTable[*manifestRow](4 << 10), approvals: cachekey.NewTable[approval](4 << 10), limits: newLimits()}
}

// Media is one directive's remote media. It is safe for concurrent use.
type Media struct {
	*State
	cdn *cdn.Client
	// Cache and Sharer deal with the CDN alone.
	Cache  *cache.Client
	Sharer *share.Sharer
	// OnApproved hears of each segment that the CDN has approved, and of its reply's header.
	OnApproved func(*cache.Request, http.Header)
}

// Config is what remote media takes over from its directive.
type Config struct {
	Prefixes cdn.Prefixes
	// Origin has the directive's names and tokens. New makes it lead to the CDN.
	Origin *origin.Client
	Cache  cache.Config
	Swarm  share.Swarm
}

// New returns remote media that is stored in shared.
func New(state *State, shared *cache.Cache, swarms *share.State, c Config) *Media {
	m := &Media{State: state, cdn: cdn.NewClient(c.Prefixes)}
	// A CDN may send a bad token to a teaser. That is no approval, nor the file of the viewers who share its name.
	if namer := c.Origin.Namer; namer.Merges() {
		m.cdn.SameFile = func(asked, target *url.URL) bool {
			return namer.WithoutTokens(asked.EscapedPath()) == namer.WithoutTokens(target.EscapedPath())
		}
	}
	// The CDN approves each ticket, whatever origin_auth says.
	c.Origin.Server, c.Origin.Routes, c.Origin.Remote, c.Origin.OriginAuth = server{m.cdn}, routes{c.Prefixes}, true, false
	// Each edge reads the CDN's manifests for itself.
	c.Cache.OnManifest, c.Cache.ShareDoubt = m.learnt, nil
	c.Swarm.Edge, c.Swarm.LateCORS = c.Swarm.Edge+Suffix, false
	m.Cache = shared.NewClient(c.Origin, c.Cache)
	m.Sharer = share.New(swarms, m.Cache, ahead.New(ahead.Viewers{}, false), &c.Swarm)
	return m
}

// Attach makes m a source of the tracker, until close is called.
func (m *Media) Attach() (closeMedia func()) {
	detach := m.Sharer.AttachRemote(m)
	return func() {
		detach()
		m.Cache.Withdraw()
		m.cdn.Close()
	}
}

// Forget drops the requests that a closed m has kept.
func (m *Media) Forget() {
	m.Sharer.Forget()
	cachekey.RemoveRows(m.manifests, func(row *manifestRow) bool {
		row.mu.Lock()
		defer row.mu.Unlock()
		return row.proven == nil || row.proven.Cache == m.Cache
	})
}

// A page is where a viewer plays remote media.
type page struct {
	site string
	// origin is empty for a client that is no browser.
	origin string
}

// request returns a stranger's request for u, on behalf of a page. Nothing else of the
// viewer's is in it. The site takes the place of the root, so that sites share nothing.
func (m *Media) request(u *url.URL, p page, byteRange []string) *cache.ViewerRequest {
	r := &http.Request{Method: http.MethodGet, URL: u, Host: u.Host, Header: http.Header{}}
	if u.Scheme == "https" {
		r.TLS = new(tls.ConnectionState)
	}
	if p.origin != "" {
		r.Header["Origin"], r.Header["Referer"] = []string{p.origin}, []string{p.origin + "/"}
	}
	if byteRange != nil {
		r.Header["Range"] = byteRange
	}
	v := &cache.ViewerRequest{Viewer: origin.Incoming{Request: r, Asked: u, Root: p.site}}
	v.Begin(m.Cache, v.Viewer)
	v.Detach()
	return v
}

// parse returns a viewer's URL, or nil unless a prefix covers it.
func (m *Media) parse(text string) *url.URL {
	u, err := url.Parse(text)
	if err != nil || len(text) > wire.MaxURLBytes || !m.cdn.Covers(u) {
		return nil
	}
	u.Host, u.Fragment, u.RawFragment = cdn.Origin(u)[len(u.Scheme+"://"):], "", ""
	return u
}
