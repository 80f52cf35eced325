package edge

import (
	"cmp"
	"fmt"
	"net/http"
	"strings"
	"time"

	"github.com/peeredge/peeredge/internal/catalog"
	"github.com/peeredge/peeredge/internal/cause"
	"github.com/peeredge/peeredge/internal/edge/cache"
	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/manifest"
	"github.com/peeredge/peeredge/internal/wire"
)

var explanations = map[rules.Refusal]string{
	rules.RefusePrivate:  "the origin marks it private",
	rules.RefuseNoStore:  "the origin marks it no-store",
	rules.RefuseCookie:   "the reply sets a cookie",
	rules.RefuseVary:     "the reply says Vary: *",
	rules.RefuseKey:      "it has the size of an encryption key",
	rules.RefuseClock:    "the body is only a time, which players set their clocks by",
	rules.RefuseNotMedia: "the reply is a page, JSON or source code",
	rules.RefuseCredentials: "it was asked for with credentials and is not marked public. The edge shares what " +
		"the origin gives without them; if the origin needs them, see origin_auth",
}

// Judge says what an edge does with the reply to a viewer's request. If that reply is an edge's
// own, its word counts, and otherwise the default settings. For a segment that is not shared,
// further lines give the cures. Resp may answer the same request without the viewer's credentials.
func Judge(kind manifest.Kind, live bool, target time.Duration, req *http.Request, resp *http.Response, opening []byte) string {
	if kind == manifest.KindKey {
		return "never cached or shared: it is a key"
	}
	verdict, facts := judgeCaching(kind, live, target, cmp.Or(resp.Request, req), resp, opening)
	if kind == manifest.KindPlaylist || resp.StatusCode >= http.StatusBadRequest {
		return verdict
	}
	facts.Listed, facts.Credentials = true, rules.UsualHeaders.Credentials(req)
	obstacle := facts.Obstacle()
	if status := strings.Join(resp.Header[statusHeader], ", "); strings.Contains(status, "peeredge") {
		verdict, obstacle, facts.Refusal = "answered by an edge", obstacleTold(resp.Header), ""
	}
	switch {
	case obstacle != cause.None && facts.Refusal != "":
	case obstacle != cause.None:
		verdict += "; not shared between peers. " + obstacle.Explanation()
	case facts.Refusal == "":
		verdict += ", and shared between peers"
	}
	return strings.Join(append([]string{verdict}, obstacle.Cures()...), "\n")
}

// obstacleTold reads an edge's reply with a segment.
func obstacleTold(h http.Header) cause.Cause {
	switch told := cause.Named(h.Get(wire.UnsharedHeader)); {
	case told != cause.None:
		return told
	case h[wire.TicketHeader] == nil:
		return cause.PeersOff
	}
	return cause.None
}

func judgeCaching(kind manifest.Kind, live bool, target time.Duration, req *http.Request, resp *http.Response, opening []byte) (verdict string, facts rules.Sharing) {
	s := rules.Target{Address: cachekey.AddressOf(req.URL), Class: rules.ClassSegment, Listed: true, Listing: catalog.Listing{Live: live, Duration: target}}
	var m *manifest.Manifest
	if kind == manifest.KindPlaylist {
		s.Class, m = rules.ClassManifest, &manifest.Manifest{Live: live, TargetDuration: target}
	}
	now, size := time.Now(), resp.ContentLength
	if part, ok := httpcache.SentRange(resp.Header); ok {
		size = part.LeastSize()
	}
	c := httpcache.ReadControl(resp.Header, now)
	found := rules.Facts{
		Class: s.Class, Path: req.URL.Path, Status: resp.StatusCode, Header: resp.Header, Control: c, Opening: opening, Size: size,
		Credentialed: rules.UsualHeaders.Credentials(req),
	}
	switch why := found.Refusal(); {
	case why == rules.RefuseStatus || resp.StatusCode >= http.StatusBadRequest:
		return fmt.Sprintf("not cached or shared: the origin answers %d", resp.StatusCode), rules.Sharing{Refusal: rules.RefuseStatus}
	case why != "":
		return "not cached or shared: " + explanations[why], rules.Sharing{Refusal: why}
	}

	lifetime, source := c.Lifetime, "the origin's lifetime"
	noTime := c.NoCache || c.Explicit && lifetime == 0
	rec := rules.Stored{Status: http.StatusOK, Header: resp.Header, Vary: httpcache.VaryOf(resp.Header), Credentialed: found.Credentialed}
	switch least := rules.LeastLiveLifetime(&s, &rec); {
	case least > 0 && (noTime || c.Explicit && lifetime < least):
		lifetime, source = least, "about one segment, since it is live and the origin gives it less; ttl overrides that"
	case noTime:
		if m != nil {
			return "fetched anew for each viewer, though once for all who wait: the origin gives it no time", facts
		}
		return "stored, but checked with the origin for each viewer", facts
	case !c.Explicit:
		lifetime, source = rules.ImpliedLifetime(&s, m, resp.Header, now), "the origin gives no lifetime"
	}
	if m != nil && live && lifetime >= rules.CeilingOf(m) {
		lifetime, source = rules.CeilingOf(m), "half the target duration"
	}
	// Ranges of a large file are shared one by one.
	oversized := size > cache.DefaultSegmentBytes && req.Header["Range"] == nil
	return fmt.Sprintf("cached for %s (%s)", lifetime, source), rules.Sharing{Varies: !rec.FitForPeers(), Oversized: oversized, Lifetime: lifetime}
}
