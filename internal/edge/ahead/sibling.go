package ahead

import (
	"context"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/peeredge/peeredge/internal/edge/cache"
	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/manifest"
	"github.com/peeredge/peeredge/internal/prefetch"
)

// Predictable reports whether the other files in the folder would reach the
// origin in the same way as this one. The request is detached.
func Predictable(e *cache.Request, m cache.FetchMode) bool {
	route := e.Route()
	for name, values := range e.HTTP.Header {
		sent := m.Credentialed || e.Client.OriginAuth || e.Client.Safe.Has(name)
		if sent && !rules.UsualHeaders.Has(name) && name != "Cookie" && slices.ContainsFunc(values, route.Mentions) {
			return false
		}
	}
	return route.Predictable() && !slices.ContainsFunc(m.Placeholders, func(name string) bool {
		value, _ := e.Placeholder(name)
		return route.Mentions(value)
	})
}

// Sibling returns a request for another file. It reports false unless that is plainly
// under within, and behind the same guards as this one.
func Sibling(e *cache.Request, u *url.URL, within string, tokens prefetch.Tokens) (cache.Request, bool) {
	name := e.Client.Namer.Name(u)
	step, common := prefetch.Between(e.Folder(), cachekey.FolderOf(name))
	route, known := e.Route().Sibling(u, step, tokens)
	if !known || !strings.HasPrefix(common, within) || !cachekey.PlainBelow(name, common) {
		return cache.Request{}, false
	}
	next := *e
	next.Asked, next.Rewritten, next.Now = route.Asked, route.Rewritten, time.Now()
	return next, e.SameRoute(next.Address)
}

// aheadTo returns the request of prefetching item as this viewer would ask for it.
// It reports false unless a manifest lists it, complete, under within.
func aheadTo(e *cache.Request, item manifest.Item, within string, m cache.FetchMode) (next cache.Request, ok bool) {
	u, err := e.AsPlayerAsks(item.URL)
	if err != nil || item.Hint || e.IsElsewhere(u) {
		return next, false
	}
	if next, ok = Sibling(e, u, within, e.Client.Tokens); !ok {
		return next, false
	}
	next.Ahead, next.Credentialed, next.SiteControl = true, m.Credentialed, nil
	if e.Class == rules.ClassSegment {
		next.SiteControl = e.SiteControl
	}
	next.Wanted, next.Ranged = httpcache.ByteRange{}, false
	if next.HTTP = e.Client.Safe.Anonymous(e.HTTP); m.Credentialed || e.Client.OriginAuth {
		next.HTTP = e.HTTP.Clone(context.Background())
	}
	maps.DeleteFunc(next.HTTP.Header, DescribesRequest)
	next.Wanted.First = item.Range.Offset
	next.Classify()
	if r := next.Listing.Range; r != (manifest.Range{}) {
		next.Wanted, next.Ranged = httpcache.ByteRange{First: r.Offset, Last: r.Offset + r.Length - 1}, true
		ok = r.Length > 0 && r.Contains(item.Range.Offset)
	}
	l := &next.Listing
	return next, ok && next.Listed && next.Class == rules.ClassSegment && !l.Pending && (next.Ranged || !next.InSlices())
}

// DescribesRequest reports whether a header would be wrong on a request for something else.
func DescribesRequest(name string, _ []string) bool {
	return strings.HasPrefix(name, "Cmcd-") || name == "If-Range"
}
