package edge

import (
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/peeredge/peeredge/internal/prefetch"
	"github.com/peeredge/peeredge/internal/wire"
	"github.com/peeredge/peeredge/tracker"
)

const ticketHeader = wire.TicketHeader

// A coverage is what a ticket covers: one rendition's segments in one folder, as
// one route delivers them.
type coverage struct {
	// errand is that of a viewer who was given the ticket, without its credentials.
	errand errand
	// grant has no Swarm if the route is one on which nothing can be shared.
	grant tracker.Grant
}

// issueTicket admits a viewer who is being given a segment to its swarm.
func (v *visit) issueTicket(h *headerWriter, r *record) {
	swarm := v.edge.Swarm
	if swarm == nil || !v.wholeSegment() || v.listing.Rendition == "" || !r.fitForPeers() {
		return
	}
	origin, single := first(v.viewer.Header, "Origin"), ""
	if swarm.AuthorizeEach {
		single = v.name
	}
	scheme, rewritten, _ := strings.Cut(v.key.Variant[strings.LastIndexByte(v.key.Variant, '\n'):], " ")
	id := hashOf(swarm.Edge, v.space, v.listing.Rendition, v.folder(), scheme, folderOf(rewritten), origin, r.Selector, single)
	c, known := v.edge.cache.coverages.Get(id)
	if !known || c.errand.edge != v.edge {
		c = v.newCoverage(id, r, folderOf(rewritten))
		v.edge.cache.coverages.Add(id, c)
	}
	if c.grant.Swarm == "" {
		return
	}
	h.set(ticketHeader, swarm.Tracker.Ticket(c.grant))
	if origin != "" {
		h.add("Access-Control-Expose-Headers", ticketHeader)
	}
}

func (v *visit) newCoverage(id uint64, r *record, rewrittenFolder string) *coverage {
	v.detachFor(r.Borrowed)
	c, swarm := &coverage{errand: v.errand}, v.edge.Swarm
	c.errand.request = v.edge.safe.anonymous(v.request)
	c.errand.wanted, c.errand.ranged, c.errand.own = byteRange{}, false, false
	if v.predictable(r.manner()) {
		site := swarm.Site(v.host)
		name := sha256.Sum256([]byte(strings.Join([]string{site, swarm.Route, v.root, v.folder(), rewrittenFolder, v.listing.Rendition, r.Selector}, "\n")))
		c.grant = tracker.Grant{
			Site: site, Swarm: base64.RawURLEncoding.EncodeToString(name[:12]),
			Edge: swarm.Edge, Scope: strconv.FormatUint(id, 36), Single: swarm.AuthorizeEach,
		}
	}
	return c
}

// fitForPeers reports whether every viewer in a swarm would get these bytes from the edge.
func (r *record) fitForPeers() bool {
	return r.Status == http.StatusOK && !r.sliced() && !r.Manifest && r.Header["Content-Encoding"] == nil &&
		!slices.ContainsFunc(r.Vary, func(name string) bool { return name != "Origin" })
}

// swarmSource is the edge as the tracker sees it.
type swarmSource struct{ edge *Edge }

// find returns the segment at a viewer's uri, if g covers it and the edge vouches for it.
func (s swarmSource) find(g tracker.Grant, uri string) (e errand, known description, ok bool) {
	cache := s.edge.cache
	id, _ := strconv.ParseUint(g.Scope, 36, 64)
	c, covered := cache.coverages.Get(id)
	u, err := url.ParseRequestURI(uri)
	if !covered || err != nil {
		return e, known, false
	}
	from := c.errand
	if from.edge != s.edge {
		from.edge, from.origin = s.edge, nil // its handlers went with a reload
	}
	if e, ok = from.sibling(u, from.folder(), prefetch.Tokens{}); !ok {
		return e, known, false
	}
	e.classify()
	if !e.wholeSegment() || e.folder() != from.folder() || g.Single && e.name != from.name || !cache.catalog.Lists(e.space, from.listing.Rendition, e.name, e.now) {
		return e, known, false
	}
	known, ok = e.recall(cache.store.Describe)
	return e, known, ok && known.Meta.fitForPeers() && e.stillFresh(known)
}

// Describe implements [tracker.Source]. A viewer whom peers serve is active too,
// so the edge fetches ahead of it.
func (s swarmSource) Describe(g tracker.Grant, uri string, offset, length int64) (tracker.Segment, bool) {
	e, known, ok := s.find(g, uri)
	if !ok || offset != 0 || length != 0 && length != known.Size {
		return tracker.Segment{}, false
	}
	r := known.Meta
	s.edge.cache.use(e.slot(), r)
	if s.edge.Prefetch && e.origin != nil && !r.Credentialed && r.dueToLookAhead(e.now, 0) {
		e.viaPeers = true
		s.edge.background(func() { e.follow(r.manner(), prefetch.Request{Duration: e.listing.Duration, Bytes: known.Size}, nil) })
	}
	return tracker.Segment{Size: known.Size, ContentType: first(r.Header, "Content-Type"), Digests: known.Digests, Held: func(holders int) {
		r.holders.Store(int64(holders))
		r.heldAt.Store(time.Now().Unix())
	}}, true
}

// holdersTrusted is for how many seconds a count of holders is believed.
const holdersTrusted = 60

func (r *record) peersHolding(now time.Time) int {
	if now.Unix()-r.heldAt.Load() > holdersTrusted {
		return 0
	}
	return int(r.holders.Load())
}

// Served implements [tracker.Source].
func (s swarmSource) Served(g tracker.Grant, uri string, _, bytes int64) {
	if e, known, ok := s.find(g, uri); ok {
		s.edge.cache.store.Access(e.slot(), e.place(known.Meta, known.Size), known.Size, min(bytes, known.Size))
	}
}
