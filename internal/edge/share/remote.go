package share

import (
	"net/url"

	"github.com/peeredge/peeredge/internal/edge/ahead"
	"github.com/peeredge/peeredge/internal/edge/cache"
	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/manifest"
	"github.com/peeredge/peeredge/internal/prefetch"
	"github.com/peeredge/peeredge/tracker"
)

// A CDN is an origin that viewers ask for themselves. So only lookups make the edge
// fetch its segments, and read its live manifests again.
type CDN interface {
	// MayFetch reports whether the swarm's lookups may start one more fetch.
	MayFetch(swarm string) bool
	// Refresh reports whether the manifest that lists a request is about to be read
	// again, and may then list the piece with this name.
	Refresh(listed *cache.Request, piece string) (pending bool)
}

// AttachRemote makes s the tracker's source for media on a CDN, until detach is called.
func (s *Sharer) AttachRemote(cdn CDN) (detach func()) {
	s.cdn = cdn
	return s.Swarm.Tracker.Attach(s.Swarm.Edge, s)
}

// resolve returns what g covers, a request by its route, and the URL that a lookup names.
// A CDN's URLs are absolute, since the edge's own host may have the same paths.
func (s *Sharer) resolve(g tracker.Grant, uri string) (c *TicketScope, from cache.Request, u *url.URL, ok bool) {
	c, known := s.scopeOf(g)
	u, err := url.ParseRequestURI(uri)
	if !known || err != nil {
		return nil, from, nil, false
	}
	from = c.Request
	from.MoveTo(s.cache)
	from.Reencodes = cachekey.Reencoded(u.RawQuery)
	namesOwnHost := s.cdn != nil && u.Host == ""
	return c, from, u, !namesOwnHost && !from.IsElsewhere(u)
}

// uriOf returns how a lookup names e, without any viewer's tokens.
func (s *Sharer) uriOf(e *cache.Request) string {
	if s.cdn == nil {
		return e.Spelled()
	}
	return e.URL().Scheme + "://" + e.SiteName() + e.Spelled()
}

// describeUnlisted is for a lookup that g does not cover as far as the catalog knows.
// The viewer may have seen a newer live manifest on the CDN than the edge has.
func (s *Sharer) describeUnlisted(g tracker.Grant, uri string, want manifest.Range, fetch bool) (tracker.Segment, *tracker.Lack, bool) {
	if s.cdn == nil || g.Single {
		return tracker.Segment{}, nil, false
	}
	c, from, u, ok := s.resolve(g, uri)
	if !ok || !from.Listing.Live {
		return tracker.Segment{}, nil, false
	}
	e, ok := ahead.Sibling(&from, u, c.Request.Folder(), prefetch.Tokens{})
	if !ok {
		return tracker.Segment{}, nil, false
	}
	e.Classify()
	member, listed := e.Cache.Catalog.Member(e.Space, "", e.Name, want, e.Now)
	ofOtherRendition := listed && !member.Pending
	switch {
	case ofOtherRendition, e.Folder() != from.Folder():
		return tracker.Segment{}, nil, false
	case !fetch:
		return tracker.Segment{}, &tracker.Lack{URI: s.uriOf(&e), FetchedAfter: from.Listing.ListedAt}, false
	}
	pending := s.cdn.Refresh(&from, e.Name+cachekey.RangeMark+httpcache.Decimal(want.Offset))
	return tracker.Segment{Pending: pending}, nil, pending
}
