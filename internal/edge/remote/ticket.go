package remote

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"slices"
	"time"

	"github.com/peeredge/peeredge/internal/cdn"
	"github.com/peeredge/peeredge/internal/edge/cache"
	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/edge/origin"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/edge/share"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/wire"
)

const (
	maxRequestBytes = (wire.MaxRemoteManifests + 2) * wire.MaxURLBytes
	maxOriginBytes  = 300
	// ticketLimit bounds all that one ticket waits for the CDN.
	ticketLimit = 2 * readLimit
)

// The causes for which a viewer gets no ticket. None quotes the CDN's reply.
var (
	errBusy      = errors.New("too many requests for the CDN; try again shortly")
	errUnlisted  = errors.New("no manifest that the edge could read lists this segment")
	errUnseen    = fmt.Errorf("%w yet", errUnlisted)
	errRefused   = errors.New("the CDN did not approve this URL")
	errOtherPage = errors.New("the CDN's CORS does not let this page read the segment")
	errUnshared  = errors.New("the CDN's reply may not be shared")
	errOtherCopy = errors.New("the CDN gives its viewers different bytes for this segment")
)

// Serve answers a viewer at this address: a GET with the prefixes, and a POST with a ticket.
// A site without remote media has a nil m.
func (m *Media) Serve(w http.ResponseWriter, r *http.Request, address netip.Addr) {
	h := w.Header()
	// Only a page that may read the segment is given its ticket, so any may read the reply.
	h.Set("Access-Control-Allow-Origin", "*")
	h.Set("Cache-Control", "no-store")
	switch {
	case r.Method == http.MethodGet || r.Method == http.MethodHead:
		prefixes := []string{}
		if m != nil {
			prefixes = m.cdn.Strings()
		}
		h.Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(prefixes) // the viewer has left
	case r.Method != http.MethodPost:
		h.Set("Allow", "GET, HEAD, POST")
		http.Error(w, "peeredge: want a GET or a POST", http.StatusMethodNotAllowed)
	case m == nil:
		http.Error(w, "peeredge: this site has no remote_media", http.StatusNotFound)
	default:
		m.serveTicket(w, r, address)
	}
}

func (m *Media) serveTicket(w http.ResponseWriter, r *http.Request, address netip.Addr) {
	var asked wire.RemoteTicketRequest
	text, _ := io.ReadAll(io.LimitReader(r.Body, maxRequestBytes)) // what is cut off does not decode
	if json.Unmarshal(text, &asked) != nil || asked.URL == "" || len(asked.Manifests) > wire.MaxRemoteManifests {
		http.Error(w, "peeredge: want JSON with a segment's url, and 16 manifests at most; see docs/protocol.md", http.StatusBadRequest)
		return
	}
	u := m.parse(asked.URL)
	if u == nil {
		http.Error(w, "peeredge: "+cdn.ErrUnlisted.Error(), http.StatusForbidden)
		return
	}
	p := page{site: m.Sharer.Swarm.Site(r.Host), origin: pageOrigin(r.Header.Get("Origin"))}
	switch ticket, err := m.ticket(r.Context(), u, asked, p, subscriberOf(address)); {
	case errors.Is(err, errBusy):
		w.Header().Set("Retry-After", "1")
		http.Error(w, "peeredge: "+err.Error(), http.StatusTooManyRequests)
	case err != nil:
		// The site's own manifests are behind its guards, so only the viewer can bring them.
		if errors.Is(err, errUnseen) {
			w.Header().Set(wire.MissingHeader, wire.MissingManifest)
			w.Header().Set("Access-Control-Expose-Headers", wire.MissingHeader)
		}
		// A page could do nothing about it, and its console would show another status as an error.
		http.Error(w, "peeredge: no ticket: "+err.Error(), http.StatusOK)
	default:
		w.Header().Set(wire.TicketHeader, ticket)
		w.Header().Set(wire.TrackerHeader, m.Sharer.Swarm.Path)
		w.Header().Set("Access-Control-Expose-Headers", wire.TicketHeader+", "+wire.TrackerHeader)
		w.WriteHeader(http.StatusNoContent)
	}
}

// pageOrigin returns a header that is fit to pass on to a CDN.
func pageOrigin(header string) string {
	if header == "" {
		return ""
	}
	if u, err := url.Parse(header); err == nil && len(header) <= maxOriginBytes && cdn.Origin(u) != "" {
		return cdn.Origin(u)
	}
	return "null"
}

// mayRead reports whether a browser lets the page read the reply from u.
func (p page) mayRead(u *url.URL, reply http.Header) bool {
	allowed := httpcache.First(reply, "Access-Control-Allow-Origin")
	return p.origin == "" || p.origin == cdn.Origin(u) || slices.Contains([]string{"*", p.origin}, allowed)
}

func (m *Media) ticket(ctx context.Context, u *url.URL, asked wire.RemoteTicketRequest, p page, subscriber string) (string, error) {
	select {
	case m.limits.requests <- struct{}{}:
		defer func() { <-m.limits.requests }()
	default:
		return "", errBusy
	}
	ctx, cancel := context.WithTimeout(ctx, ticketLimit)
	defer cancel()
	var byteRange []string
	if wanted, ok := httpcache.ParseRange([]string{asked.Range}); ok {
		byteRange = []string{wanted.String()}
	}
	v := m.request(u, p, byteRange)
	if err := m.findListing(ctx, v, asked.Manifests, p, subscriber); err != nil {
		return "", err
	}
	approved, err := m.approve(ctx, v, subscriber)
	if err != nil {
		return "", err
	}
	if !p.mayRead(u, approved.Header) {
		return "", errOtherPage
	}
	// The CDN may know the viewer by cookies or headers, which the edge never sees.
	if !v.Ranged && min(asked.Size, approved.size) > 0 && asked.Size != approved.size {
		return "", errOtherCopy
	}
	if err := m.readIndex(ctx, v, subscriber); err != nil {
		return "", err
	}
	if v.Ranged && !v.WholeSegment() && share.RangeRendition(&v.Request) == "" {
		return "", errUnlisted
	}
	ticket := m.Sharer.Ticket(v, approved.Record, http.Header{"Access-Control-Allow-Origin": {p.origin}})
	if ticket == "" || v.Cache.Hints.Has(cache.HintUnfit, v.Space, v.Rendition(), v.Now) {
		return "", errUnshared
	}
	return ticket, nil
}

// findListing reads the viewer's manifests, unless the catalog lists its segment already.
func (m *Media) findListing(ctx context.Context, v *cache.ViewerRequest, manifests []string, p page, subscriber string) error {
	listed := func() bool {
		v.Now = time.Now()
		v.Classify()
		growing := v.Ranged && v.Listing.Live && !v.WholeSegment() && share.RangeRendition(&v.Request) == ""
		return v.Listed && v.Class == rules.ClassSegment && !growing
	}
	busy := false
	mayFetch := func() bool {
		busy = busy || !m.limits.manifests.spend(subscriber)
		return !busy && ctx.Err() == nil
	}
	for _, text := range manifests {
		u := m.parse(text)
		if u == nil {
			continue
		}
		e := m.manifestRequest(u, p)
		if e == nil {
			continue
		}
		if due, live := m.offer(e); !listed() && (live || !time.Now().Before(due)) {
			// The viewer has seen a live segment that the stored copy does not list yet.
			var since time.Time
			if live {
				since = time.Now()
				origin.Pause(ctx, time.Until(due))
			}
			m.read(ctx, e, since, mayFetch)
		}
	}
	switch {
	case listed():
		return nil
	case busy:
		return errBusy
	case v.Class == rules.ClassSegment && !v.Listed:
		return errUnseen
	}
	return errUnlisted
}

// readIndex fetches the sidx box of a DASH file, without which its segments are unknown.
func (m *Media) readIndex(ctx context.Context, v *cache.ViewerRequest, subscriber string) error {
	index, wanted := v.Cache.Catalog.WantsIndex(v.Space, v.Name)
	if !wanted || index.Length <= 0 || index.Length > cachekey.SliceBytes {
		return nil
	}
	if !m.limits.manifests.spend(subscriber) {
		return errBusy
	}
	h := v.PlainHeader()
	h["Range"] = []string{rules.RangeOf(index).String()}
	r := v.Fetch(ctx, http.MethodGet, h)
	defer r.Close()
	r.CountAs(v.Meter(r.Status))
	if part, ok := httpcache.ParseContentRange(r.Header); ok && r.Status == http.StatusPartialContent && part.Start == index.Offset {
		data, _ := io.ReadAll(io.LimitReader(r.Body, index.Length)) // a short box does not parse
		v.Cache.Catalog.LearnIndex(v.Space, v.Name, index.Offset, data)
		v.Classify()
	}
	return nil
}
