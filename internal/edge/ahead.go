package edge

import (
	"context"
	"io"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
	"github.com/peeredge/peeredge/internal/prefetch"
)

// lookAhead starts to fetch the segment after e.
func (v *visit) lookAhead(e *entry) {
	if !v.edge.Prefetch || !v.listed || v.class != classSegment || !e.Meta.ok() || !e.Meta.dueToLookAhead(v.now, v.listing.Range.Offset) {
		return
	}
	v.detachFor(e.Meta)
	background := v.errand
	e.Body.Hold()
	if !v.edge.cache.ahead.TryGo(func() {
		// Until this segment is in, the next would only compete with it.
		_, err := e.Body.CopyTo(context.Background(), io.Discard, 0, -1, nil)
		e.Body.Release()
		if err == nil {
			background.prefetchAfter(e.Meta)
		}
	}) {
		e.Body.Release()
	}
}

// dueToLookAhead lets one viewer a second look past each segment of r.
func (r *record) dueToLookAhead(now time.Time, offset int64) bool {
	mark, last := now.Unix()<<32^offset, r.lookedAhead.Load()
	return last != mark && r.lookedAhead.CompareAndSwap(last, mark)
}

// predictable reports whether the other files in the folder would reach the
// origin in the same way as this one, whose record is r. The errand is detached.
func (e *errand) predictable(r *record) bool {
	route := e.route()
	for name, values := range e.request.Header {
		sent := r.Credentialed || e.edge.safe.has(name)
		if sent && !usualHeaders.has(name) && name != "Cookie" && slices.ContainsFunc(values, route.Mentions) {
			return false
		}
	}
	return route.Predictable() && !slices.ContainsFunc(e.origin.Variables(), route.Mentions) &&
		!slices.ContainsFunc(r.Borrowed, func(name string) bool {
			value, _ := e.placeholder(name)
			return route.Mentions(value)
		})
}

// sibling returns an errand for another file in e's folder, or false if u is
// elsewhere. Other folders may have other routes and other rules of access.
func (e *errand) sibling(u *url.URL, tokens prefetch.Tokens) (errand, bool) {
	if folderOf(e.edge.namer.name(u)) != e.folder() {
		return errand{}, false
	}
	route := e.route().Sibling(u, tokens)
	next := *e
	next.asked, next.rewritten, next.now = route.Asked, route.Rewritten, time.Now()
	return next, true
}

// prefetchAfter fetches the segment after e's, whose record is r, and waits for it.
func (e *errand) prefetchAfter(r *record) {
	edge := e.edge
	item, found := edge.cache.catalog.Next(e.space, e.name, max(e.wanted.first, 0), time.Now())
	if !found || item.Hint || !e.predictable(r) {
		return
	}
	u, err := url.Parse(item.URL)
	if err != nil {
		return
	}
	next, ok := e.sibling(u, prefetch.Tokens{Viewer: edge.IgnoreQuery, Listed: edge.OriginAuth, Paths: edge.IgnorePath})
	if !ok {
		return
	}
	next.ahead, next.own = true, r.Credentialed
	next.wanted, next.ranged = byteRange{}, item.Range != manifest.Range{}
	if next.ranged {
		next.wanted = byteRange{item.Range.Offset, item.Range.Offset + item.Range.Length - 1}
		if item.Range.Length < 0 {
			next.wanted.last = -1
		}
	}
	if next.request = edge.safe.anonymous(e.request); r.Credentialed {
		next.request = e.request.Clone(context.Background())
	}
	// These describe the viewer's request for another segment.
	maps.DeleteFunc(next.request.Header, func(name string, _ []string) bool { return strings.HasPrefix(name, "Cmcd-") || name == "If-Range" })
	if next.classify(); next.listed && next.class == classSegment {
		next.prefetch()
	}
}

func (e *errand) prefetch() {
	cache, ctx := e.edge.cache, context.Background()
	if cache.notes.has(noteUnshared, e.space, e.audience(), e.now) || !e.own && cache.notes.has(noteRefused, e.space, e.rendition(), e.now) {
		return
	}
	stored := e.lookUp()
	if stored != nil {
		defer stored.Body.Release()
	}
	if stored == nil || !e.freshness(stored).fresh() {
		// What must be checked for each viewer gains nothing from a check now.
		if stored != nil && e.freshness(stored).lifetime == 0 {
			return
		}
		f, started := e.join(stored)
		defer f.leave()
		if !started || !f.await(ctx, true) || f.refusal != "" || f.entry == nil {
			return
		}
		stored = f.entry
		_, _ = stored.Body.CopyTo(ctx, io.Discard, 0, -1, nil) // keeps the queue's slot until it is in
	}
	part, satisfiable := e.wanted.within(stored.Meta.Size)
	if !stored.Meta.sliced() || !e.ranged || !satisfiable || part.end-part.start > e.edge.SegmentBytes {
		return
	}
	s := e.newSliceReader(ctx, stored, part)
	for index := part.start / sliceBytes; index*sliceBytes < part.end; index++ {
		if s.slice = s.get(index); s.slice == nil {
			return
		}
		s.close()
	}
}
