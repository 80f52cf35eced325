package remote

import (
	"context"
	"errors"
	"net/http"
	"time"

	"go.uber.org/zap"

	"github.com/peeredge/peeredge/internal/cdn"
	"github.com/peeredge/peeredge/internal/edge/cache"
	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/edge/origin"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/stats"
)

const (
	// approvalReuse is how long the approval of a URL without tokens serves other viewers.
	approvalReuse = 5 * time.Second
	// approvalCompared is how long it is compared with those of other viewers' URLs.
	approvalCompared = time.Minute
)

// An approval is the CDN's yes to one viewer's URL for a segment.
type approval struct {
	*cache.Record
	// size is that of the file, or -1.
	size int64
	at   time.Time
}

// approve asks the CDN about the viewer's own URL, and has the rules judge its reply.
func (m *Media) approve(ctx context.Context, v *cache.ViewerRequest, subscriber string) (approval, error) {
	id := cachekey.Hash(v.Key.Resource, v.Key.Variant, httpcache.First(v.HTTP.Header, "Origin"))
	earlier, known := m.approvals.Get(id)
	mayBeSigned := v.Client.Namer.Merges() || v.Asked.RawQuery != ""
	if known && !mayBeSigned && !v.Ranged && v.Now.Sub(earlier.at) < approvalReuse {
		return earlier, nil
	}
	if !m.limits.approvals.spend(subscriber) {
		return approval{}, errBusy
	}
	r := ask(ctx, v)
	if !r.OK() {
		m.noticeFailure(&v.Request, r)
		return approval{}, errRefused
	}
	record, refusal := v.Preview(r)
	if refusal != "" {
		m.notice(&v.Request, "its replies are refused as `"+string(refusal)+"`",
			"If all viewers get the same bytes, have the CDN send `Cache-Control: public, max-age=3600` on segments.")
		return approval{}, errUnshared
	}
	approved := approval{record, httpcache.FileSize(r.Header, httpcache.ContentLength(r.Header)), v.Now}
	m.approvals.Add(id, approved)
	m.OnApproved(&v.Request, r.Header)

	if fileGrows := v.Listing.Live && !v.WholeSegment(); fileGrows {
		return approved, nil
	}
	differs := known && v.Now.Sub(earlier.at) < approvalCompared && approved.differsFrom(earlier.Header, earlier.size)
	if stored, ok := v.Recall(v.Cache.Store.Describe); ok && stored.Meta.OK() && v.StillFresh(stored) &&
		approved.differsFrom(stored.Meta.Header, httpcache.FileSize(stored.Meta.Header, stored.Size)) {
		v.Cache.Drop(&cache.Entry{Key: v.Slot(), Meta: stored.Meta})
		v.Cache.Catalog.Doubt(v.Space, v.Listing.Playlist, v.Now, false)
		differs = true
	}
	// A swarm has one version of each segment, and would give the film to a teaser's viewer.
	if differs && v.Client.Namer.Merges() {
		v.Cache.Hints.Add(cache.HintVersions, v.Space, v.Rendition())
		m.notice(&v.Request, "it gives viewers different bytes under one name", "Take the token that chooses the bytes out of `origin_auth`, `ignore_query` and `ignore_path`.")
		return approval{}, errOtherCopy
	}
	return approved, nil
}

func (a approval) differsFrom(h http.Header, size int64) bool {
	return httpcache.Contradicts(a.Header, h) || min(a.size, size) >= 0 && a.size != size
}

// ask returns the closed reply to a HEAD. Where a signature covers the method, it asks for one byte.
func ask(ctx context.Context, v *cache.ViewerRequest) *origin.Reply {
	asker, h := v.Request, v.PlainHeader()
	if asker.HasFallback = true; v.Ranged { // a failure is not tried again
		h["Range"] = []string{v.Wanted.String()}
	}
	r := asker.Fetch(ctx, http.MethodHead, h)
	r.Close()
	if refusesMethod := r.Status/100 == 4 && r.Status != http.StatusNotFound || r.Status == http.StatusNotImplemented; refusesMethod {
		first := max(v.Wanted.First, 0)
		h["Range"] = []string{httpcache.ByteRange{First: first, Last: first}.String()}
		r = asker.Fetch(ctx, http.MethodGet, h)
		r.Close()
	}
	return r
}

// noticeFailure tells the operator why the CDN gives the edge nothing.
func (m *Media) noticeFailure(e *cache.Request, r *origin.Reply) {
	switch {
	case errors.Is(r.Err, errNoManifest):
	case errors.Is(r.Err, cdn.ErrUnlisted):
		m.notice(e, "it redirects out of the listed prefixes", "Add the redirects' target to `remote_media`.")
	case errors.Is(r.Err, cdn.ErrOtherFile):
		m.notice(e, "it redirects a signed URL to another path, which counts as a refusal", "If such viewers play the right video, give players the redirects' target.")
	case r.Failed():
		m.notice(e, "it does not answer the edge", "Check that the edge's host can reach the CDN, and trusts its certificate.")
	case r.Denied():
		m.notice(e, "it refuses the edge", "If viewers play, the CDN goes by their cookies or addresses. Sign URLs without an address, or let the edge's address in.")
	}
}

func (m *Media) notice(e *cache.Request, cause, cure string) {
	host := e.SiteName()
	e.Client.Stats.Notice(stats.Evidence{Kind: stats.RemoteMedia, Subject: host, Cause: cause, Cure: cure})
	if m.Cache.Hints.FirstTime(host, cause) {
		e.Client.Logger.Warn("remote media is not shared", zap.String("cdn", host), zap.String("cause", cause), zap.String("cure", cure))
	}
}
