package share

import (
	"net/url"
	"strings"
	"time"

	"github.com/peeredge/peeredge/internal/catalog"
	"github.com/peeredge/peeredge/internal/edge/ahead"
	"github.com/peeredge/peeredge/internal/edge/cache"
	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/manifest"
	"github.com/peeredge/peeredge/internal/prefetch"
	"github.com/peeredge/peeredge/internal/wire"
	"github.com/peeredge/peeredge/tracker"
)

// LookUpItem asks about another segment of e's rendition.
func (s *Sharer) LookUpItem(e *cache.Request, item manifest.Item) (*DigestLookup, bool) {
	u, err := e.AsPlayerAsks(item.URL)
	if err != nil {
		return nil, false
	}
	next, ok := ahead.Sibling(e, u, "/", prefetch.Tokens{})
	if !ok {
		return nil, false
	}
	q := &DigestLookup{Request: next, sharer: s}
	q.Wanted, q.Ranged = httpcache.ByteRange{First: item.Range.Offset}, false
	if q.Classify(); item.Range != (manifest.Range{}) {
		q.Wanted, q.Ranged = rules.RangeOf(item.Range), true
	}
	q.Member, ok = e.Cache.Catalog.Member(q.Space, e.Listing.Rendition, q.Name, item.Range, q.Now)
	return q, ok
}

// Locate returns the segment's id among peers, if it has one, and whether the
// store has its bytes.
func (q *DigestLookup) Locate() (id string, stored bool) {
	if held := q.inspect(); held.state == stateReady {
		var digests []byte
		for _, d := range held.digests {
			digests = append(digests, d[:]...)
		}
		id = wire.SegmentID(held.part.End-held.part.Start, digests)
	}
	store := q.Cache.Store
	known, stored := q.Recall(store.Peek)
	if !stored || !known.Meta.OK() {
		return id, false
	}
	if known.Meta.Sliced() {
		_, stored = store.Peek(cache.SliceKey(cache.FileKey(&cache.Entry{Key: q.Slot(), Meta: known.Meta}), max(q.Wanted.First, 0)/cachekey.SliceBytes))
	}
	return id, stored
}

// lack guards against an edge that has not seen the encoder restart. Its segment of
// this name is at least two durations older than the listing here.
func (q *DigestLookup) lack() *tracker.Lack {
	lack := &tracker.Lack{URI: q.sharer.uriOf(&q.Request)}
	if q.Member.Live {
		lack.FetchedAfter = q.Listing.ListedAt.Add(-3 * q.Member.Duration / 2)
	}
	if since := q.Listing.Trust.Since(); since.After(lack.FetchedAfter) {
		lack.FetchedAfter = since
	}
	return lack
}

// A DigestLookup is a viewer's request to the tracker about a segment that its ticket
// covers. Its request is the one that the viewer would make without credentials.
type DigestLookup struct {
	cache.Request
	sharer *Sharer
	scope  *TicketScope
	Member catalog.Member
	// length is what the viewer takes the segment's size to be, or 0 or less.
	length int64
}

// LookUp reports false unless g covers these bytes of a viewer's uri.
func (s *Sharer) lookUp(g tracker.Grant, uri string, want manifest.Range) (*DigestLookup, bool) {
	c, from, u, ok := s.resolve(g, uri)
	if !ok {
		return nil, false
	}
	return s.lookUpFrom(c, &from, u, prefetch.Tokens{}, want)
}

// lookUpFrom asks about the file u within c, by the route of from.
func (s *Sharer) lookUpFrom(c *TicketScope, from *cache.Request, u *url.URL, tokens prefetch.Tokens, want manifest.Range) (*DigestLookup, bool) {
	e, ok := ahead.Sibling(from, u, c.Request.Folder(), tokens)
	if !ok {
		return nil, false
	}
	q := &DigestLookup{Request: e, sharer: s, scope: c, length: want.Length}
	q.Wanted, q.Ranged = httpcache.ByteRange{First: want.Offset}, false
	if q.Classify(); q.Class != rules.ClassSegment || !q.Listed || q.Folder() != c.Request.Folder() {
		return nil, false
	}
	if c.Grant.Single && want.Length == catalog.AnyLength {
		want.Length = c.cameOn.Length
	}
	if q.Member, ok = q.Cache.Catalog.Member(q.Space, c.rendition, q.Name, want, q.Now); !ok || q.Member.Pending {
		return nil, false
	}
	listed := q.Member.Range
	otherSegment := q.Name != c.Request.Name || listed != c.cameOn
	uncovered := c.Grant.Single && otherSegment
	if uncovered || listed.Length > q.Cache.SegmentBytes {
		return nil, false
	}
	if listed != (manifest.Range{}) {
		q.Wanted, q.Ranged = rules.RangeOf(listed), true
	}
	// The listing that decides the slot may be that of another range at this offset.
	if q.Member.ListedAt.After(q.Listing.ListedAt) {
		q.Listing.ListedAt = q.Member.ListedAt
	}
	return q, true
}

// following returns the lookup about the next segment under the same ticket.
func (q *DigestLookup) following() (*DigestLookup, bool) {
	item, found := q.Cache.Catalog.After(q.Space, q.scope.rendition, q.Name, q.Member.Range, time.Now())
	u, err := q.AsPlayerAsks(item.URL)
	if !found || err != nil || q.scope.Grant.Single {
		return nil, false
	}
	return q.sharer.lookUpFrom(q.scope, &q.Request, u, q.Client.Tokens, item.Range)
}

// segment describes what is ready.
func (q *DigestLookup) segment(held segmentState) tracker.Segment {
	m, r := &q.Member, held.Meta
	s := tracker.Segment{
		Size: held.part.End - held.part.Start, ContentType: httpcache.First(r.Header, "Content-Type"), Digests: held.digests, File: q.file(), Fetched: held.Fetched,
		Start: m.Start, Duration: m.Duration, Index: m.Index, Quality: m.Quality,
		Live: m.Live, Window: m.Window, Part: m.Kind == manifest.KindPart,
		Wanted: func() { q.want(held) },
	}
	if q.Ranged {
		s.Offset, s.Total = held.part.Start, held.part.Size
	}
	if s.Quality == 0 && s.Duration > 0 {
		s.Quality = catalog.BitrateQuality(8 * float64(s.Size) / s.Duration.Seconds())
	}
	if s.Size == held.Size { // holders of a range say nothing of the rest of its file
		s.Held = func(holders int) {
			r.Holders.Store(int64(holders))
			r.HeldAt.Store(time.Now().Unix())
		}
	}
	if !q.scope.Grant.Single {
		s.Next = q.next
	}
	return s
}

func (q *DigestLookup) next() (tracker.Segment, bool) {
	if next, found := q.following(); found {
		if held := next.inspect(); held.state == stateReady {
			return next.segment(held), true
		}
	}
	return tracker.Segment{}, false
}

// file returns the segment's URL within its folder, as any member of the swarm may
// see it. A name has lost the tokens that the edge knows of.
func (q *DigestLookup) file() string {
	file := strings.TrimSuffix(q.Spelled()[len(q.Folder()):], "?")
	privateQuery := !q.Member.Common && strings.Contains(file, "?")
	if strings.Contains(file, cachekey.TokenMark) || privateQuery {
		return ""
	}
	return file
}

// want does for a viewer whom peers may serve what respond does for the others.
func (q *DigestLookup) want(held segmentState) {
	cache, r, e := q.Cache, held.Meta, q.Request
	cache.Use(e.Slot(), r)
	for _, slice := range held.slices {
		cache.Use(slice.key, slice.Meta)
	}
	if q.Ranged {
		q.hashAhead()
	}
	e.Now, e.ViaPeers = time.Now(), true
	if e.Handlers != nil && !r.Credentialed && !q.scope.personal {
		q.sharer.Prefetcher.LookAheadForPeers(&e, held.Description, held.part.End-held.part.Start)
	}
}
