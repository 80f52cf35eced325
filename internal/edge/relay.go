package edge

import (
	"bytes"
	"context"
	"errors"
	"io"
	"net/http"

	"github.com/peeredge/peeredge/internal/edge/cache"
	"github.com/peeredge/peeredge/internal/edge/origin"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/httpcache"
)

// answeredBy reports whether the reply to a fill's request, whose range and
// conditions were the edge's, also answers the viewer's.
func (v *clientRequest) answeredBy(r *origin.Reply) bool {
	switch r.Status {
	case http.StatusNotModified:
		return false
	case http.StatusPartialContent, http.StatusRequestedRangeNotSatisfiable:
		if !v.Ranged || !httpcache.RangeApplies(v.Viewer.Header, r.Header) {
			return false
		}
		held, known := httpcache.ParseContentRange(r.Header)
		want, satisfiable := v.Wanted.Within(held.Size)
		covers := known && satisfiable && held.Start <= want.Start && want.End <= held.End
		return httpcache.First(r.Sent, "Range") == v.Wanted.String() || covers
	}
	// An origin may give a preview and refuse the rest, and no range can be cut from a body without a length.
	dependsOnRange := r.Denied() || v.Ranged && r.OK() && httpcache.ContentLength(r.Header) < 0
	return !dependsOnRange || httpcache.First(r.Sent, "Range") == httpcache.First(v.Viewer.Header, "Range")
}

// relay passes on a reply that is not shared, to the viewer who started its fetch.
func (v *clientRequest) relay(w http.ResponseWriter, how outcome) error {
	f, r := how.fill, how.fill.Reply
	if r.Silent {
		return v.replay(w, how)
	}
	v.takeOver(r)
	defer r.Close()
	size := httpcache.ContentLength(r.Header)
	status, held, part := r.Status, httpcache.WholeSpan(size), httpcache.WholeSpan(size)
	// The viewer's range and conditions are ours to apply if the origin did not see them.
	edgeAsked := !f.Passthrough || v.Class == rules.ClassManifest
	if r.OK() && edgeAsked && httpcache.First(r.Sent, "Range") != v.Wanted.String() {
		if given, partial := httpcache.ParseContentRange(r.Header); partial && status == http.StatusPartialContent {
			held = given
		}
		if want, ok := v.Wanted.Within(held.Size); ok && v.Ranged && !r.Bodiless && httpcache.RangeApplies(v.Viewer.Header, r.Header) {
			status, part = http.StatusPartialContent, want
		}
	}
	if r.OK() && r.Sent["If-None-Match"] == nil && f.Ceiling == 0 {
		if unmet := httpcache.Evaluate(v.Viewer.Header, r.Header); unmet != 0 {
			status = unmet
		}
	}

	h, counted := v.relayHeader(w, how)
	v.explainRelayed(h.header, &counted, f)
	recut := status != r.Status || held.Start != part.Start || held.End != part.End
	switch {
	case status == http.StatusPartialContent && recut:
		h.describe(status, http.StatusOK, part)
	case status != r.Status:
		h.describe(status, r.Status, part)
	}
	w.WriteHeader(status)
	personal := f.Refusal == rules.RefuseCredentials || f.Refusal == rules.RefusePerRequest
	if v.Class == rules.ClassManifest && personal && v.edge.Prefetch {
		v.edge.prefetcher.OpenStream(&v.ViewerRequest, cache.FetchMode{Placeholders: r.Placeholders})
	}
	failsCondition := status == http.StatusPreconditionFailed && r.OK()
	if v.Viewer.Method == http.MethodHead || status == http.StatusNotModified || status == http.StatusNoContent || failsCondition {
		return nil
	}
	to := &meteredWriter{Writer: w, Meter: counted}
	if size < 0 {
		flush(w)
		to.Writer = flushing{w}
	}
	if origin.CopyPart(to, r.Body, part.Start-held.Start, part.End-part.Start) != nil {
		v.edge.reporter.BrokeOff(&v.ViewerRequest, counted, to.bytes)
		abort(w)
	}
	return nil
}

// takeOver ties a fetch to the viewer, who is now its only reader.
func (v *clientRequest) takeOver(r *origin.Reply) {
	r.Hedge.Release()
	r.EndTurn() // it now goes at the viewer's speed
	context.AfterFunc(v.Viewer.Context(), r.Abandon)
}

func (v *clientRequest) relayHeader(w http.ResponseWriter, how outcome) (h headerWriter, counted origin.Meter) {
	fields := cache.FieldsOf(how.fill.Reply.Header)
	h.header = w.Header()
	h.merge(fields)
	if ceiling := how.fill.Ceiling; ceiling > 0 {
		httpcache.CapLifetime(h.header, ceiling, v.HasCredentials() || how.fill.Refusal == rules.RefusePerRequest)
	}
	if refusal := how.fill.Refusal; refusal != rules.RefuseNotMedia {
		h.add(statusHeader, how.String())
		if how.fill.Reply.OK() {
			v.writeSharing(&h, "")
		}
		counted = v.edge.reporter.Count(&v.ViewerRequest, how.counted(), how.fill.Reply.Status, fields)
	}
	return h, counted
}

// replay gives a viewer the error that a fill which it waited for ended in.
func (v *clientRequest) replay(w http.ResponseWriter, how outcome) error {
	r := how.fill.Reply
	_, counted := v.relayHeader(w, how)
	if r.Silent {
		return r.Err
	}
	w.WriteHeader(r.Status)
	n, _ := w.Write(how.fill.Failure)
	counted.Sent(int64(n))
	return nil
}

// finishBody sends the rest of part, from offset on, after the store had no room for
// it. A fill that failed for any other cause has already made all its attempts.
func (v *clientRequest) finishBody(w io.Writer, e *cache.Entry, how outcome, part httpcache.Span, offset int64, cause error) error {
	ctx, f := v.Viewer.Context(), how.fill
	if !cache.Overflowed(cause) {
		return cause
	}
	length := int64(-1)
	if part.End >= 0 {
		length = part.End - offset
	}
	if how.started {
		v.takeOver(f.Reply)
		taken, _ := e.Body.CopyTo(ctx, io.Discard, 0, -1, nil)
		return origin.CopyPart(w, f.Reply.Body, offset-taken, length)
	}

	h := v.PlainHeader()
	if e.Meta.Status == http.StatusPartialContent {
		h["Range"] = []string{v.Wanted.String()}
	}
	f.Reply.EndTurn()
	r := v.Fetch(ctx, http.MethodGet, h)
	defer r.Close()
	r.CountAs(v.Meter(r.Status))
	if r.Gzipped() && httpcache.Coding(e.Meta.Header) == "" {
		r.Gunzip()
	}
	if !r.OK() || r.Status != e.Meta.Status || httpcache.Contradicts(r.Header, e.Meta.Header) || !sameSize(r, e) {
		return origin.ErrChanged
	}
	// Validators may be missing, so the bytes already sent are compared.
	compared, err := e.Body.CopyTo(ctx, comparer{r.Body}, 0, offset, nil)
	if errors.Is(err, origin.ErrChanged) {
		return err
	}
	return origin.CopyPart(w, r.Body, offset-compared, length)
}

// comparer takes only the bytes that its reader has next.
type comparer struct{ io.Reader }

func (c comparer) Write(p []byte) (int, error) {
	var scratch [8 << 10]byte
	for rest := p; len(rest) > 0; {
		chunk := scratch[:min(len(rest), len(scratch))]
		if _, err := io.ReadFull(c, chunk); err != nil || !bytes.Equal(chunk, rest[:len(chunk)]) {
			return 0, origin.ErrChanged
		}
		rest = rest[len(chunk):]
	}
	return len(p), nil
}

// meteredWriter counts a body as it goes out, since one that is not stored may never end.
type meteredWriter struct {
	io.Writer
	origin.Meter
	bytes int64
}

func (w *meteredWriter) Write(p []byte) (int, error) {
	n, err := w.Writer.Write(p)
	w.bytes += int64(n)
	w.Sent(int64(n))
	return n, err
}

func sameSize(r *origin.Reply, e *cache.Entry) bool {
	size := httpcache.ContentLength(r.Header)
	if s, ok := httpcache.ParseContentRange(r.Header); ok {
		size = s.Size
	}
	stored := cache.SizeOf(e)
	return size < 0 || stored < 0 || size == stored || httpcache.Coding(r.Header) != "" || e.Meta.Status != http.StatusOK
}
