package edge

import (
	"context"
	"net/http"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/peeredge/peeredge/internal/manifest"
	"github.com/peeredge/peeredge/internal/prefetch"
)

// retryPauses are the waits before each further try of a fetch that failed beside others.
var retryPauses = [...]time.Duration{100 * time.Millisecond, 300 * time.Millisecond, 900 * time.Millisecond}

// retryLimit bounds all that a fetch waits for others.
const retryLimit = 10 * time.Second

// fetch is call for media. Some origins transcode on demand and fail a request
// that arrives during another, so a viewer's fetch that failed in company is
// tried again alone. If that helps, the stream's fetches take turns.
func (e *errand) fetch(ctx context.Context, method string, header http.Header, own bool) *reply {
	// What blocks until it exists would hold up all the rest.
	if e.class != classSegment || e.listing.Pending {
		return e.call(ctx, method, header, own)
	}
	streams, stream, claim := e.edge.cache.streams, e.stream(), prefetch.Viewer
	if e.ahead {
		claim = prefetch.Ahead
	}
	waiting, stop := context.WithTimeout(ctx, retryLimit)
	defer stop()
	answered := false // an origin that is down says nothing of parallel requests
	for try := 0; ; try++ {
		turn := streams.Begin(waiting, stream, claim)
		r := e.call(ctx, method, header, own)
		r.turn = turn
		if answered && r.ok() && streams.Serialize(stream) {
			e.edge.Logger.Info("the origin failed parallel requests: fetching this stream one segment at a time",
				zap.String("resource", e.key.Resource))
		}
		if !r.failed() || e.ahead || e.hasStandIn || waiting.Err() != nil || try == len(retryPauses) || try == 0 && turn.Others() == 0 {
			return r
		}
		answered, claim = answered || !r.silent, prefetch.Retry
		r.close()
		pause(ctx, retryPauses[try])
	}
}

func pause(ctx context.Context, d time.Duration) {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-ctx.Done():
	}
}

// plainHeader returns the header of a fetch for the whole thing, as it is.
func (e *errand) plainHeader(own bool) http.Header {
	var h http.Header
	if own {
		h = e.request.Header.Clone()
	} else {
		h = e.edge.safe.only(e.request.Header)
	}
	for _, name := range conditionHeaders {
		delete(h, name)
	}
	h["Accept-Encoding"] = []string{"identity"}
	return h
}

// fillHeader returns the header of a fetch that fills the store, or renews stale.
func (e *errand) fillHeader(own bool, stale *entry) http.Header {
	h := e.plainHeader(own)
	switch {
	case e.exact():
		h["Range"] = []string{e.wanted.String()}
	case e.ranged && e.inSlices() && (stale == nil || stale.Meta.sliced()):
		h["Range"] = []string{firstRun(e.wanted).String()}
	}
	if stale == nil || !stale.Meta.ok() {
		return h
	}
	// A date has whole seconds, in which a live file may be written twice.
	r, early := stale.Meta, e.freshness(stale).early
	changing := early || r.Ceiling > 0
	if etag := first(r.Header, "Etag"); etag != "" && (!changing || strong(etag) && early) {
		h["If-None-Match"] = []string{etag}
	}
	if modified := r.Header["Last-Modified"]; modified != nil && !changing {
		h["If-Modified-Since"] = modified
	}
	return h
}

// longestSegment tells a segment from a whole film that a manifest lists as one.
const longestSegment = 30 * time.Second

// inSlices reports whether a range should be fetched without the rest of its file.
func (e *errand) inSlices() bool {
	if e.class == classManifest {
		return false
	}
	if !e.wholeSegment() || e.listing.Duration > longestSegment {
		return true
	}
	_, indexed := e.edge.cache.catalog.WantsIndex(e.space, e.name)
	return indexed && e.listing.Kind == manifest.KindSegment
}

// isBlockingReload reports whether the origin holds the reply until a part exists.
func isBlockingReload(s *subject) bool { return strings.Contains(s.asked.RawQuery, "_HLS_msn=") }

// approve asks the origin, without a body, whether this viewer may have e.
// It returns the cookies that the origin set.
func (v *visit) approve(e *entry) (cookies []string, approved bool) {
	v.detach()
	notes, ctx := v.edge.cache.notes, v.viewer.Context()
	check := func(method string, h http.Header) bool {
		r := v.fetch(ctx, method, h, true)
		defer r.close()
		cookies = r.header["Set-Cookie"]
		// A login page may come with a 200.
		return r.status == http.StatusNotModified && h["If-None-Match"] != nil ||
			r.ok() && !contradicts(r.header, e.Meta.Header) && mediaType(r.header) == mediaType(e.Meta.Header) && sameSize(r, e)
	}
	if !notes.has(noteNoHead, v.space, v.rendition(), v.now) && check(http.MethodHead, v.plainHeader(true)) {
		return cookies, true
	}
	// An object store's signature covers the method.
	h := v.plainHeader(true)
	h["Range"] = []string{"bytes=0-0"}
	if etag := e.Meta.Header["Etag"]; etag != nil {
		h["If-None-Match"] = etag
	}
	if !check(http.MethodGet, h) {
		return nil, false
	}
	notes.add(noteNoHead, v.space, v.rendition())
	return cookies, true
}

func sameSize(r *reply, e *entry) bool {
	size := contentLength(r.header)
	if s, ok := parseContentRange(r.header); ok {
		size = s.size
	}
	stored := sizeOf(e)
	return size < 0 || stored < 0 || size == stored || r.header["Content-Encoding"] != nil || e.Meta.Status != http.StatusOK
}

// sizeOf returns the length of the body that e stands for, or -1 while it is unknown.
func sizeOf(e *entry) int64 {
	if e.Meta.sliced() {
		return e.Meta.Size
	}
	return e.Body.Size()
}
