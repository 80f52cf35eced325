package rules

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/peeredge/peeredge/internal/catalog"
	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/manifest"
)

var received = time.Date(2026, 1, 2, 3, 4, 5, 0, time.UTC)

// complete gives f the header in lines, and by default makes it a segment that came with a 200.
func complete(f Facts, lines string, site ...string) Facts {
	f.Header = http.Header{}
	for line := range strings.Lines(lines) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), ": ")
		f.Header.Add(name, value)
	}
	f.Control = EffectiveControl(f.Header, received, site)
	if f.Class == ClassOther {
		f.Class = ClassSegment
	}
	if f.Status == 0 {
		f.Status = http.StatusOK
	}
	return f
}

func TestWhatMayBeShared(t *testing.T) {
	const minute, public = "Cache-Control: max-age=60", "Cache-Control: public, max-age=60"
	for name, c := range map[string]struct {
		facts  Facts
		header string
		site   []string
		want   Refusal
	}{
		"no reply":                             {facts: Facts{Silent: true}, header: public, want: RefuseStatus},
		"a coding that the viewer chose":       {facts: Facts{CodedForViewer: true}, header: public, want: RefuseVary},
		"a prefetched segment":                 {facts: Facts{Prefetched: true}},
		"one that turns out a manifest":        {facts: Facts{Prefetched: true, Opening: []byte("#EXTM3U\n")}, want: RefuseNotMedia},
		"a part of a manifest":                 {facts: Facts{Class: ClassManifest, Unreadable: true, Status: 206}, want: RefuseRange},
		"a page at a manifest's URL":           {facts: Facts{Class: ClassManifest, Unreadable: true}, header: "Content-Type: text/html", want: RefuseNotMedia},
		"a manifest with that type":            {facts: Facts{Class: ClassManifest}, header: "Content-Type: text/html"},
		"the time of day":                      {facts: Facts{Opening: []byte("2026-01-02T03:04:05Z")}, header: public, want: RefuseClock},
		"a stranger's segment":                 {},
		"private":                              {header: "Cache-Control: private, max-age=60", want: RefusePrivate},
		"private, under origin_auth":           {facts: Facts{OriginAuth: true, TTL: true}, header: "Cache-Control: private", want: RefusePrivate},
		"private by the site's word":           {header: public, site: []string{"private"}, want: RefusePrivate},
		"private against the site's word":      {header: "Cache-Control: private", site: []string{"public"}, want: RefusePrivate},
		"no-store":                             {header: "Cache-Control: no-store", want: RefuseNoStore},
		"a 404 without a lifetime":             {facts: Facts{Status: 404}, want: RefuseStatus},
		"a 404 with one":                       {facts: Facts{Status: 404}, header: minute},
		"a 403 with one":                       {facts: Facts{Status: 403}, header: public, want: RefuseStatus},
		"a segment that sets a cookie":         {header: "Set-Cookie: a=1"},
		"a manifest that sets a cookie":        {facts: Facts{Class: ClassManifest}, header: public + "\nSet-Cookie: a=1", want: RefuseCookie},
		"varying with everything":              {header: "Vary: Origin, *", want: RefuseVary},
		"the size of a key":                    {facts: Facts{Size: 16}, want: RefuseKey},
		"events":                               {facts: Facts{Named: true}, header: "Content-Type: text/event-stream", want: RefuseNotMedia},
		"a page":                               {header: "Content-Type: text/html", want: RefuseNotMedia},
		"TypeScript":                           {facts: Facts{Path: "/a.ts", Opening: []byte("let a = 1;")}, want: RefuseNotMedia},
		"a named page":                         {facts: Facts{Class: ClassNamed, Named: true}, header: "Content-Type: text/html"},
		"a named page, for a known viewer":     {facts: Facts{Class: ClassNamed, Named: true, ForViewerWithCredentials: true}, header: "Content-Type: text/html", want: RefuseNotMedia},
		"credentials and only max-age":         {facts: Facts{Credentialed: true}, header: minute, want: RefuseCredentials},
		"credentials and only ttl":             {facts: Facts{Credentialed: true, TTL: true}, want: RefuseCredentials},
		"credentials and public":               {facts: Facts{Credentialed: true}, header: public},
		"credentials and s-maxage":             {facts: Facts{Credentialed: true}, header: "Cache-Control: s-maxage=60"},
		"credentials, public for no time":      {facts: Facts{Credentialed: true}, header: "Cache-Control: public, no-cache", want: RefuseCredentials},
		"the same with ttl":                    {facts: Facts{Credentialed: true, TTL: true}, header: "Cache-Control: public, no-cache"},
		"the same for a manifest":              {facts: Facts{Class: ClassManifest, Credentialed: true, TTL: true}, header: "Cache-Control: public, no-cache", want: RefuseCredentials},
		"credentials and origin_auth":          {facts: Facts{Credentialed: true, OriginAuth: true, StrangersHaveCopy: true}},
		"credentials and an error":             {facts: Facts{Credentialed: true, OriginAuth: true, Status: 404}, header: public, want: RefuseCredentials},
		"credentials, where a teaser may stay": {facts: Facts{Credentialed: true, StrangersHaveCopy: true}, header: public, want: RefuseCredentials},
	} {
		if got := complete(c.facts, c.header, c.site...).Refusal(); got != c.want {
			t.Errorf("%s: the refusal is %q, want %q", name, got, c.want)
		}
	}
}

func TestForHowLongAReplyIsFresh(t *testing.T) {
	onDemand, live := &manifest.Manifest{}, &manifest.Manifest{Live: true, TargetDuration: 6 * time.Second}
	for name, c := range map[string]struct {
		facts       Facts
		header      string
		manifest    *manifest.Manifest
		listing     *catalog.Listing
		unconfirmed bool
		ttl, want   time.Duration
	}{
		"the origin's word":              {header: "Cache-Control: max-age=90", want: 90 * time.Second},
		"no-cache":                       {header: "Cache-Control: max-age=90, no-cache"},
		"ttl over the origin's word":     {header: "Cache-Control: max-age=0", ttl: time.Minute, want: time.Minute},
		"an unlisted file":               {want: time.Minute},
		"one unchanged for 100 minutes":  {header: "Last-Modified: Fri, 02 Jan 2026 01:24:05 GMT", want: 10 * time.Minute},
		"a title's segment":              {listing: &catalog.Listing{}, want: time.Hour},
		"one outside the title's folder": {listing: &catalog.Listing{Outside: true}, want: time.Minute},
		"a live segment":                 {listing: &catalog.Listing{Live: true, Window: time.Minute}, want: 2 * time.Minute},
		"an error":                       {facts: Facts{Status: 404}, header: "Cache-Control: max-age=90", ttl: time.Hour, want: time.Second},
		"a title's manifest":             {manifest: onDemand, ttl: time.Hour, want: time.Minute},
		"one that is yet to repeat":      {manifest: onDemand, unconfirmed: true},
		"a live manifest":                {manifest: live, header: "Cache-Control: max-age=90", want: 3 * time.Second},
		"one that cannot be read":        {facts: Facts{Class: ClassManifest}, header: "Cache-Control: max-age=90", want: time.Second},
	} {
		found := complete(c.facts, c.header)
		r := Stored{Status: found.Status, Born: received, Lifetime: found.Control.Lifetime, Explicit: found.Control.Explicit || found.Control.NoCache}
		if c.manifest != nil {
			found.Class, r.Ceiling = ClassManifest, CeilingOf(c.manifest)
		}
		r.Manifest = found.Class == ClassManifest
		target := Target{Address: cachekey.AddressOf(&url.URL{Path: "/a"}), Class: found.Class, Listed: c.listing != nil}
		if c.listing != nil {
			target.Listing = *c.listing
		}
		r.SettleLifetime(&target, found, c.manifest, received, c.unconfirmed)
		if got := r.Freshness(&target, received, received, c.ttl, nil).Lifetime; got != c.want {
			t.Errorf("%s: it is fresh for %s, want %s", name, got, c.want)
		}
	}
}
