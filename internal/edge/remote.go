package edge

import (
	"net/http"
	"net/netip"

	"github.com/peeredge/peeredge/internal/edge/cache"
	"github.com/peeredge/peeredge/internal/edge/remote"
)

// RemoteSuffix follows a Swarm's Edge in the tickets for its remote media.
const RemoteSuffix = remote.Suffix

// newRemoteMedia returns nil for a directive that lists no CDN, or that shares nothing.
func newRemoteMedia(shared *Cache, c Config, storing cache.Config) *remote.Media {
	if c.Swarm == nil || len(c.RemoteMedia) == 0 {
		return nil
	}
	c.Scope += RemoteSuffix
	m := remote.New(shared.remote, shared.Cache, shared.swarms, remote.Config{
		Prefixes: c.RemoteMedia, Origin: newOriginClient(shared.origins, c), Cache: storing, Swarm: *c.Swarm,
	})
	m.OnApproved = shared.reports.AdviseOnRemoteTokens
	return m
}

// ServeRemote tells a viewer at this address which media is remote, or gives it a ticket for that.
func (e *Edge) ServeRemote(w http.ResponseWriter, r *http.Request, address netip.Addr) {
	e.remote.Serve(w, r, address)
}
