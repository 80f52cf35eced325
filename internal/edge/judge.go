package edge

import (
	"fmt"
	"net/http"
	"time"

	"github.com/peeredge/peeredge/internal/catalog"
	"github.com/peeredge/peeredge/internal/edge/cache"
	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/manifest"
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

// Judge says in a sentence what an edge with default settings would do with a reply.
func Judge(kind manifest.Kind, live bool, target time.Duration, req *http.Request, resp *http.Response, opening []byte) string {
	if kind == manifest.KindKey {
		return "never cached or shared: it is a key"
	}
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
		return fmt.Sprintf("not cached or shared: the origin answers %d", resp.StatusCode)
	case why != "":
		return "not cached or shared: " + explanations[why]
	}

	lifetime, source := c.Lifetime, "the origin's lifetime"
	noTime := c.NoCache || c.Explicit && lifetime == 0
	rec := rules.Stored{Status: http.StatusOK, Header: resp.Header, Vary: httpcache.VaryOf(resp.Header), Credentialed: found.Credentialed}
	switch least := rules.LeastLiveLifetime(&s, &rec); {
	case least > 0 && (noTime || c.Explicit && lifetime < least):
		lifetime, source = least, "about one segment, since it is live and the origin gives it less; ttl overrides that"
	case noTime:
		if m != nil {
			return "fetched anew for each viewer, though once for all who wait: the origin gives it no time"
		}
		return "stored, but checked with the origin for each viewer and not shared between peers: the origin gives it no time; ttl overrides that"
	case !c.Explicit:
		lifetime, source = rules.ImpliedLifetime(&s, m, resp.Header, now), "the origin gives no lifetime"
	}
	if m != nil && live && lifetime >= rules.CeilingOf(m) {
		lifetime, source = rules.CeilingOf(m), "half the target duration"
	}
	verdict := fmt.Sprintf("cached for %s (%s)", lifetime, source)
	switch {
	case m != nil:
		return verdict
	case !rec.FitForPeers():
		return verdict + "; not shared between peers, because it varies with the viewer's headers"
	case size > cache.DefaultSegmentBytes:
		return verdict + " in slices; too large to share between peers, except in the byte ranges that a manifest lists"
	}
	return verdict + ", and shared between peers"
}
