package edge

import (
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/peeredge/peeredge/internal/edge/cache"
	"github.com/peeredge/peeredge/internal/edge/origin"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/segstore/policy"
)

// respond answers from a stored or arriving reply. The request
// starts over if e turns out to be of no use.
func (v *clientRequest) respond(w http.ResponseWriter, e *cache.Entry, how outcome) (again restart, err error) {
	rec := e.Meta
	var cookies []string
	switch {
	case v.cleared(how):
		cookies = v.cookiesFrom(how)
	case rec.Manifest:
		return restartManifest, nil
	default:
		var passed bool
		if cookies, passed, err = v.check(w, e); !passed {
			return finished, err
		}
	}
	if rec.Manifest && rec.Ceiling == 0 {
		v.Relearn(e)
	}
	status, part, ok := v.selectPart(e, how)
	if !ok {
		return v.unlessGone(restartBrokenBody), nil
	}
	hasBody := v.Viewer.Method == http.MethodGet && (status == rec.Status || status == http.StatusPartialContent) && status != http.StatusNoContent
	var sliced *cache.SliceReader
	if hasBody && rec.Sliced() {
		var bypass bool
		if sliced, bypass = v.OpenSlices(e, part); sliced == nil {
			v.bypass = v.bypass || bypass
			return v.unlessGone(restartMissingSlice), nil
		}
		defer sliced.Close()
		if sliced.Missed && how.forwarded == "" {
			how = outcome{forwarded: "partial"}
		}
	}

	counted := v.edge.reporter.Count(&v.ViewerRequest, how.counted(), status, rec.Served())
	v.explainStored(w.Header(), &counted, e, how)
	v.writeHeader(w, e, how, status, part, cookies)
	noteTicket(w.Header(), &counted)
	v.edge.reporter.TrackRendition(&v.ViewerRequest, rec)
	v.Cache.Use(e.Key, rec)
	v.edge.prefetcher.LookAhead(&v.ViewerRequest, e)
	var sent int64
	if hasBody {
		sent = v.writeBody(w, e, how, part, sliced, counted)
	}
	if store, size := v.Cache.Store, max(e.Body.Size(), 1); rec.Sliced() {
		store.Access(e.Key, policy.Place{}, size, size) // the slices have been credited
	} else {
		store.Access(e.Key, v.Place(rec, size), size, sent)
	}
	return finished, nil
}

// cookiesFrom returns those that the origin set in reply to a fill that this viewer began.
func (v *clientRequest) cookiesFrom(how outcome) []string {
	if !how.started || how.onError {
		return nil
	}
	r := how.fill.Reply
	if r.Credentialed {
		return r.Header["Set-Cookie"]
	}
	// A session that was begun for a stranger would displace the viewer's.
	return slices.DeleteFunc(slices.Clone(r.Header["Set-Cookie"]), func(cookie string) bool {
		name, _, _ := strings.Cut(cookie, "=")
		_, absent := v.Viewer.Cookie(name)
		return !rules.AffinityCookies.Has(name) && (v.HasCredentials() || absent == nil)
	})
}

// selectPart applies the request's conditions and range. The span's size and end
// are -1 for a body that is still arriving without a length.
func (v *clientRequest) selectPart(e *cache.Entry, how outcome) (status int, part httpcache.Span, ok bool) {
	rec, asked, size := e.Meta, v.Viewer.Header, cache.SizeOf(e)
	if rec.OK() {
		if status := httpcache.Evaluate(asked, rec.Header); status != 0 {
			return status, httpcache.Span{}, true
		}
	}
	needsNoSize := v.Wanted == httpcache.ByteRange{First: 0, Last: -1} || how.fill != nil && how.fill.Passthrough
	unsized := size < 0 && needsNoSize
	if !v.Ranged || rec.Status != http.StatusOK || v.Viewer.Method == http.MethodHead || !httpcache.RangeApplies(asked, rec.Header) || unsized {
		return rec.Status, httpcache.WholeSpan(size), true
	}
	if size < 0 {
		var err error
		if size, err = e.Body.CopyTo(v.Viewer.Context(), io.Discard, 0, -1, nil); err != nil {
			v.Cache.Hints.Add(cache.HintUnshared, v.Space, v.Audience())
			return 0, httpcache.Span{}, false
		}
	}
	if part, ok = v.Wanted.Within(size); !ok {
		return http.StatusRequestedRangeNotSatisfiable, part, true
	}
	return http.StatusPartialContent, part, true
}

func (v *clientRequest) writeHeader(w http.ResponseWriter, e *cache.Entry, how outcome, status int, part httpcache.Span, cookies []string) {
	rec, now := e.Meta, v.Now
	if how.fill != nil {
		now = time.Now()
	}
	fields := rec.Served()
	h := headerWriter{header: w.Header(), values: make([]string, 0, len(fields)+7)}
	h.merge(fields)
	if rec.Ceiling > 0 && v.SiteControl != nil {
		httpcache.CapLifetime(h.header, rec.Ceiling, false)
	}
	if rec.Ceiling > 0 || v.Viewer.Method == http.MethodHead {
		h.set("Date", rec.DateAt(now)) // players set their clocks by these
	}
	h.set("Age", httpcache.Decimal(int64(max(now.Sub(rec.Born), 0)/time.Second)))
	h.add(statusHeader, how.String())
	for _, cookie := range cookies {
		h.add("Set-Cookie", cookie)
	}
	if rec.Status == http.StatusOK {
		h.set("Accept-Ranges", "bytes")
	}
	if status < http.StatusBadRequest {
		v.writeSharing(&h, v.edge.sharer.Ticket(&v.ViewerRequest, rec, h.header))
	}
	h.describe(status, rec.Status, part)
	w.WriteHeader(status)
}

// writeBody returns the bytes sent. A viewer must be able to tell a body that
// broke off, so then it panics.
func (v *clientRequest) writeBody(w http.ResponseWriter, e *cache.Entry, how outcome, part httpcache.Span, sliced *cache.SliceReader, counted origin.Meter) (sent int64) {
	ctx, to := v.Viewer.Context(), io.Writer(w)
	if part.End-part.Start >= wideBytes {
		v.Client.Server.Widen(v.Viewer.Request)
	}
	var index *indexReader
	inFile := part
	if e.Meta.Status == http.StatusPartialContent { // a range that is stored by itself
		inFile, _ = httpcache.ParseContentRange(e.Meta.Header)
	}
	if v.WantsIndex(inFile) {
		index = &indexReader{Writer: w}
		to = index
	}
	var err error
	switch {
	case sliced != nil:
		sent, err = sliced.CopyTo(to, func() { flush(w) })
	case how.fill == nil:
		sent, err = e.Body.CopyTo(ctx, to, part.Start, part.End, nil)
	default:
		watched := &cache.WatchedWriter{Writer: to}
		sent, err = e.Body.CopyTo(ctx, watched, part.Start, part.End, func() { flush(w) })
		if err != nil && watched.Err == nil && ctx.Err() == nil {
			err = v.finishBody(&meteredWriter{Writer: flushing{w}, Meter: counted}, e, how, part, part.Start+sent, err)
		}
	}
	if counted.Sent(sent); err != nil {
		v.edge.reporter.BrokeOff(&v.ViewerRequest, counted, sent)
		abort(w)
	}
	if index != nil {
		v.Cache.Catalog.LearnIndex(v.Space, v.Name, inFile.Start, index.data)
	}
	return sent
}

// wideBytes is the size from which large writes pay. Below it, small ones let the
// viewer start to read sooner.
const wideBytes = 512 << 10

func flush(w http.ResponseWriter) { _ = http.NewResponseController(w).Flush() }

// abort sends what has been written, and then breaks the connection or stream.
func abort(w http.ResponseWriter) {
	flush(w)
	panic(http.ErrAbortHandler)
}

// flushing passes bytes on as they come.
type flushing struct{ w http.ResponseWriter }

func (f flushing) Write(p []byte) (int, error) {
	defer flush(f.w)
	return f.w.Write(p)
}

// indexReader collects the sidx box of a DASH file as a viewer reads it.
type indexReader struct {
	io.Writer
	data []byte
}

func (r *indexReader) Write(p []byte) (int, error) {
	r.data = append(r.data, p...)
	return r.Writer.Write(p)
}
