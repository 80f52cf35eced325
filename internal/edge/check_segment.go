package edge

import (
	"context"
	"io"
	"net/http"
	"slices"

	"github.com/peeredge/peeredge/internal/edge/cache"
	"github.com/peeredge/peeredge/internal/edge/origin"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/edge/share"
	"github.com/peeredge/peeredge/internal/httpcache"
)

// A segmentCheck finds out whether the origin would give a viewer a stored segment or file.
type segmentCheck struct {
	*clientRequest
	stored *cache.Entry
}

// run returns the cookies that the origin set, if the viewer may have the stored
// copy. If not, it has given the viewer the origin's answer.
func (c segmentCheck) run(w http.ResponseWriter) (cookies []string, passed bool, err error) {
	hints, etag := c.Cache.Hints, c.stored.Meta.Header["Etag"]
	if !hints.Has(cache.HintNoHead, c.Space, c.Rendition(), c.Now) {
		r, fails := c.ask(http.MethodHead, c.header(nil), c.stored)
		hasOtherBytes := r.OK() && httpcache.ContentLength(r.Header) > 0
		switch r.Close(); {
		case fails && isUnavailable(r.Status):
			return nil, true, nil // any other failure may be only that of HEAD
		case c.shownBy(r):
			c.treatAsStranger()
			return r.Header["Set-Cookie"], true, nil
		case r.Status == http.StatusPartialContent || hasOtherBytes:
			etag = nil // a 304 would hide that this viewer gets less
		}
	}

	// An object store's signature covers the method, and some origins tell nothing in a HEAD.
	r, fails := c.ask(http.MethodGet, c.header(etag), c.stored)
	unmodified := etag != nil && r.Status == http.StatusNotModified && !httpcache.Contradicts(r.Header, c.stored.Meta.Header)
	switch {
	case fails:
		r.Close()
		return nil, true, nil
	case unmodified || c.shownBy(r):
		r.Close()
		hints.Add(cache.HintNoHead, c.Space, c.Rendition())
		c.treatAsStranger()
		return r.Header["Set-Cookie"], true, nil
	case r.Status == http.StatusNotModified:
		r.Close()
		return nil, false, c.forward(w)
	}
	return nil, false, c.deliverAndCompare(w, r)
}

func isUnavailable(status int) bool {
	return status == http.StatusServiceUnavailable || status == http.StatusGatewayTimeout
}

// header is the viewer's, and asks for the very bytes that the viewer would be sent.
func (c segmentCheck) header(etag []string) http.Header {
	h := c.PlainHeader()
	if c.getsRange(c.stored) {
		h["Range"] = []string{c.Wanted.String()}
		if condition := c.Viewer.Header["If-Range"]; condition != nil {
			h["If-Range"] = condition
		}
	}
	if etag != nil {
		h["If-None-Match"] = etag
	}
	return h
}

func (c segmentCheck) compare(r *origin.Reply) rules.Likeness {
	if !r.OK() {
		return rules.LikenessUnknown
	}
	return rules.Compare(r.Header, c.stored.Meta.Header, cache.SizeOf(c.stored))
}

// shownBy reports whether r's header says that its viewer would get the stored copy.
func (c segmentCheck) shownBy(r *origin.Reply) bool {
	lessThanWanted := r.Status == http.StatusPartialContent && !c.covers(r, c.stored)
	return !lessThanWanted && c.compare(r) == rules.SameVersion
}

// deliverAndCompare gives the viewer its own reply, whose header is not the stored
// one's, and learns whether the stored copy would have done all the same.
func (c segmentCheck) deliverAndCompare(w http.ResponseWriter, r *origin.Reply) error {
	f := c.admitPersonal(r)
	// A swarm has one version of each segment, and would give the film to a teaser's viewer.
	if c.OriginAuth() && c.compare(r) == rules.OtherVersion {
		c.Cache.Hints.Add(cache.HintVersions, c.Space, c.Rendition())
	}
	public := f.Entry != nil
	needsVerdict := !public && !c.OriginAuth() && !r.Failed()
	if needsVerdict && !r.OK() {
		c.setVerdict(verdictRefused, verdictLifetime)
	}
	// Two servers may give one file different validators, or none.
	compares, sums := needsVerdict && r.OK() && c.Viewer.Method != http.MethodHead, share.NewBlockHasher()
	if compares && r.Status == http.StatusOK && !c.stored.Meta.Sliced() {
		r.Body = io.TeeReader(r.Body, sums)
	}
	err := c.deliver(c.Viewer.Context(), w, f, "bypass")
	if !compares {
		return err
	}
	sums.EndBlock()
	asker := *c.clientRequest
	asker.Viewer.Request = c.HTTP // which outlives the viewer
	same := func(stored *cache.Entry) bool {
		ctx, cancel := context.WithTimeout(context.Background(), comparisonWait)
		defer cancel()
		_, err := cache.AwaitEnd(ctx, stored)
		sameDigests := err == nil && len(sums.Digests) > 0 && slices.Equal(sums.Digests, stored.Body.Digests())
		return segmentCheck{&asker, stored}.shownBy(r) || sameDigests
	}
	if flush(w); same(c.stored) {
		c.treatAsStranger()
	} else {
		c.compareAfresh(same)
	}
	return err
}
