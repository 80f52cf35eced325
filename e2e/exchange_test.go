package e2e

import (
	"io"
	"log"
	"net/http"
	"net/http/httputil"
	"net/url"
	"strings"
	"testing"

	"github.com/peeredge/peeredge/internal/wire"
)

// exchangeURL is where a viewer behind a cache asks for the ticket of the segment at address.
func exchangeURL(t *testing.T, address, stored string) string {
	t.Helper()
	segment, err := url.Parse(address)
	check(t, err)
	return wire.Exchange{Segment: segment, Stored: stored}.URL().String()
}

func exchange(t *testing.T, address, stored string, fields ...string) reply {
	t.Helper()
	return send(t, request(t, http.MethodHead, exchangeURL(t, address, stored), "", fields...))
}

func TestAnExchangeGivesATicketAndNoMedia(t *testing.T) {
	t.Parallel()
	f := film("", "/film")
	o := newOrigin(t, f.ServeHTTP)
	c := serve(t, block("handle_path /v/*", `header Cache-Control "public, max-age=3600"`, peeredge(), o.proxy()), block("handle", peeredge()))
	get(t, c.url+"/v/film/index.m3u8").status(http.StatusOK)
	stored := warm(t, c.url+"/v/film/seg0.ts", f["/film/seg0.ts"]).ticket()
	p := connect(t, c.url+"/.peeredge/ws")
	swarm := p.join(stored).Swarm

	// nginx turns a HEAD into a GET.
	for _, method := range []string{http.MethodHead, http.MethodGet} {
		got := send(t, request(t, method, exchangeURL(t, c.url+"/v/film/seg0.ts", stored), ""))
		got.status(http.StatusNoContent).has("Cache-Control", "no-store").has("Content-Type", "").has(wire.TrackerHeader, "/.peeredge/")
		equal(t, "the ticket is new", got.ticket() != stored, true)
		joined := p.join(got.ticket())
		equal(t, "the answer to it", joined.Type+" "+joined.Swarm, "joined "+swarm)
	}
	o.wantAsked("/film/seg0.ts", 1)

	equal(t, "a missing segment's ticket", exchange(t, c.url+"/v/film/seg9.ts", stored).status(http.StatusNotFound).ticket(), "")
	equal(t, "a manifest's ticket", exchange(t, c.url+"/v/film/index.m3u8", stored).status(http.StatusNoContent).ticket(), "")
	exchange(t, c.url+"/v/page.html", stored).status(http.StatusNotFound)
	o.wantAsked("/page.html", 0)
	send(t, request(t, http.MethodDelete, exchangeURL(t, c.url+"/v/film/seg0.ts", stored), "")).status(http.StatusNotFound)
	o.wantAsked("/film/seg0.ts", 1)
}

// Most of these guards name the segment exactly, so they do not match the exchange's own URL.
func TestAnExchangePassesEveryGuardThatItsSegmentPasses(t *testing.T) {
	t.Parallel()
	const guarded, member = "/film/seg1.ts", "Cookie: " + session
	f := film("", "/film")
	isMember := func(r *http.Request) bool { return r.Header.Get("Cookie") == session }
	open := newOrigin(t, f.ServeHTTP)
	closed := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == guarded && !isMember(r) {
			w.WriteHeader(http.StatusForbidden)
			return
		}
		f.ServeHTTP(w, r)
	})
	login := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		if r.Header.Get("X-Forwarded-Uri") == guarded && !isMember(r) {
			http.Error(w, "log in", http.StatusUnauthorized)
		}
	})
	strangers := func(matchers ...string) string {
		return block("@stranger", append(matchers, "not header Cookie "+session)...)
	}
	const refuse = "respond @stranger 403"
	c := serve(t, peeredge())
	for name, guard := range map[string]struct {
		site   []string
		status int
	}{
		"a path":       {[]string{strangers("path " + guarded), refuse, peeredge(), open.proxy()}, 403},
		"a pattern":    {[]string{strangers(`path_regexp seg[1-9]\.ts$`), refuse, peeredge(), open.proxy()}, 403},
		"only GET":     {[]string{strangers("path "+guarded, "method GET"), refuse, peeredge(), open.proxy()}, 403},
		"an error":     {[]string{strangers("path " + guarded), "error @stranger 451", peeredge(), open.proxy()}, 451},
		"a redirect":   {[]string{strangers("path " + guarded), "redir @stranger /login", peeredge(), open.proxy()}, 204},
		"an abort":     {[]string{strangers("path " + guarded), "abort @stranger", peeredge(), open.proxy()}, 204},
		"a login page": {[]string{strangers("path " + guarded), `respond @stranger "log in" 200`, peeredge(), open.proxy()}, 204},
		"forward_auth": {[]string{block("forward_auth "+login.address(), "uri /"), peeredge(), open.proxy()}, 401},
		"origin_auth":  {[]string{peeredge("origin_auth"), closed.proxy()}, 403},
	} {
		c.write(c.site(guard.site...))
		c.reload()
		get(t, c.url+"/film/index.m3u8", member).status(http.StatusOK)
		stored := get(t, c.url+guarded, member).is(f[guarded]).ticket()
		equal(t, name+": a member gets a ticket", exchange(t, c.url+guarded, stored, member).ticket() != "", true)
		for _, spelling := range []string{guarded, "/film/%73eg1.ts"} {
			if name == "forward_auth" && spelling != guarded {
				continue // this login compares the text, so it lets that segment through too
			}
			refused := exchange(t, c.url+spelling, stored)
			equal(t, name+": a stranger's ticket for "+spelling, refused.ticket(), "")
			equal(t, name+": the status", refused.StatusCode, guard.status)
		}
	}

	c = proxy(t, closed)
	get(t, c.url+"/film/index.m3u8").status(http.StatusOK)
	equal(t, "the ticket of a segment that is not shared", exchange(t, c.url+guarded, "", member).ticket(), "")
	exchange(t, c.url+guarded, "").status(http.StatusForbidden)
}

// A CDN that guards segments by their exact names lets the exchange's URL through.
func TestWithAuthorizeEachAnExchangeNeedsThatSegmentsStoredTicket(t *testing.T) {
	t.Parallel()
	f := film("", "/film", "/other")
	c := proxy(t, newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Access-Control-Allow-Origin", "*")
		f.ServeHTTP(w, r)
	}), block("peers", "authorize_each"))
	stored := func(path string, fields ...string) string { return warm(t, c.url+path, f[path], fields...).ticket() }
	get(t, c.url+"/film/index.m3u8").status(http.StatusOK)
	get(t, c.url+"/other/index.m3u8").status(http.StatusOK)
	own := stored("/film/seg1.ts")
	for name, shown := range map[string]string{
		"no ticket": "", "a forged ticket": strings.ToLower(own), "the preview's": stored("/film/seg0.ts"), "another film's": stored("/other/seg1.ts"),
	} {
		equal(t, "the ticket for "+name, exchange(t, c.url+"/film/seg1.ts", shown).ticket(), "")
	}
	for _, shown := range []string{own, stored("/film/seg1.ts", "Origin: https://first-to-ask.test")} {
		p := connect(t, c.url+"/.peeredge/ws")
		equal(t, "the answer to a join", p.join(exchange(t, c.url+"/film/seg1.ts", shown).ticket()).Type, "joined")
		equal(t, "a lookup of that segment", p.lookUp("/film/seg1.ts").Type, "found")
		equal(t, "a lookup of another", p.lookUp("/film/seg0.ts").Type, "miss")
	}
}

// withOldTickets is a cache in front of c, as far as tickets go: those at segments' own URLs are no longer good.
func withOldTickets(t *testing.T, c *caddy) *origin {
	target, err := url.Parse(c.url)
	check(t, err)
	cache := httputil.NewSingleHostReverseProxy(target)
	cache.Transport, cache.ErrorLog = client.Transport, log.New(io.Discard, "", 0)
	cache.ModifyResponse = func(r *http.Response) error {
		if r.Header.Get(wire.TicketHeader) != "" && !strings.Contains(r.Request.URL.Path, wire.ExchangeMark) {
			r.Header.Set(wire.TicketHeader, "old")
		}
		return nil
	}
	return newOrigin(t, cache.ServeHTTP)
}

func TestHeadlessPeersShareBehindACacheWithOldTickets(t *testing.T) {
	t.Parallel()
	c := proxy(t, newOrigin(t, broadcast().ServeHTTP))
	swarm := c.headless("swarm", "--viewers", "4", "--ramp", "1s", "--duration", "59s", withOldTickets(t, c).URL+"/title.m3u8")
	swarm.await(`4 viewers, 4 connected, 6 links, ` + someOffload)
	swarm.interrupt()
}

func TestTheWholeFileOfByteRangesHasTheirTicket(t *testing.T) {
	t.Parallel()
	f := files{
		"/all.ts":     noise("all", 2*segmentBytes),
		"/index.m3u8": playlist("#EXT-X-BYTERANGE:100000@0\nall.ts", "#EXT-X-BYTERANGE:100000@100000\nall.ts"),
	}
	o := newOrigin(t, f.ServeHTTP)
	c, each := proxy(t, o), proxy(t, o, block("peers", "authorize_each"))
	get(t, c.url+"/index.m3u8").status(http.StatusOK)
	whole, part := warm(t, c.url+"/all.ts", f["/all.ts"]).ticket(), get(t, c.url+"/all.ts", byteRange(0, segmentBytes)).ticket()
	p := connect(t, c.url+"/.peeredge/ws")
	joined := p.join(whole)
	equal(t, "the answer to it", joined.Type+" "+joined.Swarm, "joined "+p.join(part).Swarm)

	get(t, each.url+"/index.m3u8").status(http.StatusOK)
	equal(t, "its ticket with authorize_each", warm(t, each.url+"/all.ts", f["/all.ts"]).ticket(), "")
}
