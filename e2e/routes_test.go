package e2e

import (
	"encoding/base64"
	"fmt"
	"maps"
	"net/http"
	"strings"
	"testing"
)

// The user "ada" has the password "lovelace", and so has "bob".
const passwordHash = "$2a$04$NsESh8s7FeI5CldBZ0Yiv.i5.oG3upDN0BZ9sdOyn.d/g4fWGhRUS"

func login(user string) string {
	return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(user+":lovelace"))
}

var basicAuth = block("basic_auth", "ada "+passwordHash, "bob "+passwordHash)

// wantPrefetch plays the first segment under url, and wants the second to be
// fetched from the origin's folder without a viewer asking.
func wantPrefetch(t *testing.T, o *origin, url, folder string, f files, fields ...string) {
	t.Helper()
	get(t, url+"/index.m3u8", fields...).is(f[folder+"/index.m3u8"])
	get(t, url+"/seg0.ts", fields...).is(f[folder+"/seg0.ts"])
	o.await(folder + "/seg1.ts")
	warm(t, url+"/seg1.ts", f[folder+"/seg1.ts"], fields...)
	o.wantAsked(folder+"/seg1.ts", 1)
}

func TestFileServerErrorsReachHandleErrors(t *testing.T) {
	t.Parallel()
	f := film("", "/film")
	delete(f, "/film/seg1.ts")
	root := f.onDisk(t)
	plain := serve(t, "root "+root, peeredge(), "file_server")
	handled := serve(t, "root "+root, peeredge(), "file_server", block("handle_errors", `respond "no {path} here" {err.status_code}`))

	for _, c := range []*caddy{plain, handled} {
		get(t, c.url+"/film/index.m3u8").is(f["/film/index.m3u8"])
		warm(t, c.url+"/film/seg0.ts", f["/film/seg0.ts"]) // its prefetch fails
	}
	for _, path := range []string{"/film/seg1.ts", "/film/absent.m3u8", "/absent.mp4", "/absent.html"} {
		equal(t, "body", get(t, plain.url+path).status(http.StatusNotFound).text(), "")
		for _, got := range crowd(t, 4, handled.url+path)() {
			equal(t, "body", got.status(http.StatusNotFound).text(), "no "+path+" here")
		}
	}
}

func TestAnOriginThatIsDownReachesHandleErrors(t *testing.T) {
	t.Parallel()
	c := serve(t, peeredge(), "reverse_proxy "+loopback(freePort(t)), block("handle_errors", `respond "down" {err.status_code}`))
	for _, path := range []string{"/film/seg0.ts", "/film/index.m3u8", "/page.html"} {
		for _, got := range crowd(t, 4, c.url+path)() {
			equal(t, "body", got.status(http.StatusBadGateway).text(), "down")
		}
	}
}

func TestEachRootHasItsOwnEntries(t *testing.T) {
	t.Parallel()
	usual, beta := film("usual", "/film"), film("beta", "/film")
	c := serve(t, "@beta header X-Channel beta", "@usual not header X-Channel beta",
		"root @beta "+beta.onDisk(t), "root @usual "+usual.onDisk(t), peeredge(), "file_server")

	for channel, f := range map[string]files{"X-Channel: usual": usual, "X-Channel: beta": beta} {
		get(t, c.url+"/film/index.m3u8", channel).is(f["/film/index.m3u8"])
		for i := range filmSegments {
			warm(t, c.url+"/film/"+segment(i), f["/film/"+segment(i)], channel)
		}
	}
}

func TestPlaceholdersReachBackgroundFetches(t *testing.T) {
	t.Parallel()
	for name, routes := range map[string]func(o *origin) string{
		"map": func(o *origin) string {
			return block("map {host} {backend}", "default "+o.address()) + peeredge() + "reverse_proxy {backend}"
		},
		"vars": func(o *origin) string {
			return "vars backend " + o.address() + "\n" + peeredge() + "reverse_proxy {vars.backend}"
		},
		"regexp": func(o *origin) string {
			return "@film path_regexp film ^/(\\w+)/\n" + block("handle @film", peeredge(), block(o.proxy(), "header_up X-Film {re.film.1}"))
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := film("", "/film")
			o := newOrigin(t, f.ServeHTTP)
			wantPrefetch(t, o, serve(t, routes(o)).url+"/film", "/film", f)
			if name == "regexp" {
				equal(t, "X-Film of the prefetch", o.asked("/film/seg1.ts")[0].Header.Get("X-Film"), "film")
			}
		})
	}
}

func TestBackendsChosenByARequestHeaderShareNothing(t *testing.T) {
	t.Parallel()
	usual, beta := film("usual", "/film"), film("beta", "/film")
	a, b := newOrigin(t, usual.ServeHTTP), newOrigin(t, beta.ServeHTTP)
	c := serve(t, block("map {header.User-Agent} {backend}", "beta "+b.address(), "default "+a.address()), peeredge(), "reverse_proxy {backend}")

	for range 2 {
		for agent, f := range map[string]files{"User-Agent: usual": usual, "User-Agent: beta": beta} {
			get(t, c.url+"/film/index.m3u8", agent).is(f["/film/index.m3u8"])
			for i := range filmSegments {
				warm(t, c.url+"/film/"+segment(i), f["/film/"+segment(i)], agent)
			}
		}
	}
}

func TestAChangeOfPrefixIsPrefetched(t *testing.T) {
	t.Parallel()
	for name, routes := range map[string]func(o *origin) string{
		"handle_path": func(o *origin) string {
			return block("handle_path /watch/*", "rewrite /store{uri}", peeredge(), o.proxy())
		},
		"uri replace":      func(o *origin) string { return "uri replace /watch/ /store/\n" + peeredge() + o.proxy() },
		"in reverse_proxy": func(o *origin) string { return peeredge() + block(o.proxy(), "rewrite /store/film/{file}") },
		"in a later route": func(o *origin) string {
			return block("route", peeredge(), block("handle_path /watch/*", "rewrite /store{uri}", o.proxy()), block("handle", "respond 418"))
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := film("", "/store/film")
			o := newOrigin(t, f.ServeHTTP)
			wantPrefetch(t, o, serve(t, routes(o)).url+"/watch/film", "/store/film", f)
		})
	}
}

// Each of these would give a prefetch the bytes of the segment before it.
func TestRewritesOfTheFileNameNeverMixSegments(t *testing.T) {
	t.Parallel()
	const captured = "@file path_regexp file ^/film/(.+)$\n"
	for name, routes := range map[string]func(o *origin) string{
		"into the query": func(o *origin) string { return "rewrite /film/* /get?name={file}\n" + peeredge() + o.proxy() },
		"by a capture": func(o *origin) string {
			return captured + block("handle @file", peeredge(), block(o.proxy(), "rewrite /get?name={re.file.1}"))
		},
		"by a number": func(o *origin) string {
			return "@n path_regexp n ^/film/seg(\\d+)\n" + block("route", "vars @n name seg{re.n.1}.ts", peeredge(),
				"rewrite @n /get?name={vars.name}", o.proxy())
		},
		"by a map": func(o *origin) string {
			return block("map {path} {name}", `~^/film/(.+)$ "${1}"`) + peeredge() + block(o.proxy(), "rewrite /get?name={name}")
		},
		"by a table": func(o *origin) string {
			return block("map {file} {alias}", "seg0.ts a", "seg1.ts b", "seg2.ts c", "seg3.ts d", "default z") +
				peeredge() + block(o.proxy(), "rewrite /get?alias={alias}")
		},
		"into a header": func(o *origin) string {
			return "request_header X-Name {file}\n" + peeredge("safe_headers X-Name") + o.proxy()
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := film("", "/film")
			aliases := map[string]string{"a": "seg0.ts", "b": "seg1.ts", "c": "seg2.ts", "d": "seg3.ts", "z": "index.m3u8"}
			o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
				if name := r.FormValue("name") + aliases[r.FormValue("alias")] + r.Header.Get("X-Name"); name != "" {
					r.URL.Path = "/film/" + name
				}
				f.ServeHTTP(w, r)
			})
			c := serve(t, routes(o))
			get(t, c.url+"/film/index.m3u8").is(f["/film/index.m3u8"])
			for i := range filmSegments {
				warm(t, c.url+"/film/"+segment(i), f["/film/"+segment(i)])
			}
		})
	}
}

func TestTryFilesFallbackIsNotMedia(t *testing.T) {
	t.Parallel()
	f := film("", "/film")
	delete(f, "/film/seg1.ts")
	c := serve(t, "root "+f.onDisk(t), "try_files {path} /page.html", peeredge(), "file_server")

	p, _ := enter(t, c.url, "/film", f)
	equal(t, "lookup", p.lookUp("/film/seg0.ts").Type, "found")
	contains(t, get(t, c.url+scriptPath).status(http.StatusOK).Header.Get("Content-Type"), "javascript")
	contains(t, visit(t, c.url+"/watch/1").text(), scriptPath)
	for range 2 {
		fallback := get(t, c.url+"/film/seg1.ts").has("Peeredge-Ticket", "")
		contains(t, fallback.text(), "<title>Film</title>")
		equal(t, "hit", fallback.isHit(), false)
	}
}

func TestSitesAndRoutesNeverShareEntries(t *testing.T) {
	t.Parallel()
	c, otherPort := newCaddy(t), freePort(t)
	type place struct{ url, agent string }
	films := map[place]files{}
	route := func(host string, port int, agent string) string {
		at := place{fmt.Sprintf("http://%s:%d", host, port), "User-Agent: " + agent}
		films[at] = film(fmt.Sprint(at), "/film")
		return peeredge() + newOrigin(t, films[at].ServeHTTP).proxy()
	}
	sites := []string{
		block(fmt.Sprintf("http://a.test:%d", c.port), route("a.test", c.port, "any")),
		block(fmt.Sprintf("http://a.test:%d", otherPort), route("a.test", otherPort, "any")),
		block(fmt.Sprintf("http://b.test:%d", c.port), "@tv header User-Agent tv",
			block("handle @tv", route("b.test", c.port, "tv")), block("handle", route("b.test", c.port, "phone"))),
	}
	c.write(sites...)
	c.start()
	for at, f := range films {
		warm(t, at.url+"/film/seg0.ts", f["/film/seg0.ts"], at.agent)
	}

	c.write(sites[2], sites[1], sites[0])
	c.reload()
	for at, f := range films {
		get(t, at.url+"/film/seg0.ts", at.agent).is(f["/film/seg0.ts"]).hit()
	}
}

func TestATicketIsGoodOnlyOnItsSite(t *testing.T) {
	t.Parallel()
	f := film("", "/film")
	c := proxy(t, newOrigin(t, f.ServeHTTP))
	a, b := fmt.Sprintf("http://a.test:%d", c.port), fmt.Sprintf("http://b.test:%d", c.port)

	get(t, a+"/film/index.m3u8").status(http.StatusOK)
	ticket := warm(t, a+"/film/seg0.ts", f["/film/seg0.ts"]).ticket()
	equal(t, "on another site", connect(t, b+"/.peeredge/ws").join(ticket).Reason, "bad-ticket")
	equal(t, "on its own", connect(t, a+"/.peeredge/ws").join(ticket).Type, "joined")
}

func TestALoginGuardsHitsToo(t *testing.T) {
	t.Parallel()
	f := film("", "/film")
	o := newOrigin(t, f.ServeHTTP)
	c := serve(t, peeredge(), o.proxy(), basicAuth)

	wantPrefetch(t, o, c.url+"/film", "/film", f, login("ada"))
	get(t, c.url+"/film/seg0.ts", login("bob")).is(f["/film/seg0.ts"]).hit()
	equal(t, "Authorization of the shared fill", o.asked("/film/seg0.ts")[0].Header.Get("Authorization"), "")
	for _, path := range []string{"/film/index.m3u8", "/film/seg0.ts", "/film/seg1.ts", "/.peeredge/ws"} {
		get(t, c.url+path).status(http.StatusUnauthorized).has("Peeredge-Ticket", "")
		get(t, c.url+path, login("eve")).status(http.StatusUnauthorized)
	}
}

func TestRepliesMadeForAUserStayTheirOwn(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		film(r.Header.Get("X-User"), "/film").ServeHTTP(w, r)
	})
	c := serve(t, basicAuth, peeredge(), block(o.proxy(), "header_up X-User {http.auth.user.id}"))

	for _, user := range []string{"ada", "bob", "ada"} {
		f := film(user, "/film")
		get(t, c.url+"/film/index.m3u8", login(user)).is(f["/film/index.m3u8"])
		for i := range filmSegments {
			get(t, c.url+"/film/"+segment(i), login(user)).is(f["/film/"+segment(i)]).has("Peeredge-Ticket", "")
		}
	}
}

func TestAFreePlaylistOpensNoGuardedFolder(t *testing.T) {
	t.Parallel()
	f := film("", "/free", "/paid")
	maps.Copy(f, files{"/free/index.m3u8": playlist("seg0.ts", "../paid/seg1.ts")})
	o := newOrigin(t, f.ServeHTTP)
	c := serve(t, strings.Replace(basicAuth, "basic_auth", "basic_auth /paid/*", 1), peeredge(), o.proxy())

	p, _ := enter(t, c.url, "/free", f)
	get(t, c.url+"/paid/seg1.ts", login("ada")).is(f["/paid/seg1.ts"]).miss()
	warm(t, c.url+"/paid/seg1.ts", f["/paid/seg1.ts"], login("ada"))
	get(t, c.url+"/paid/seg1.ts").status(http.StatusUnauthorized)
	equal(t, "lookup with the free ticket", p.lookUp("/paid/seg1.ts").Type, "miss")
}

func TestANamedRouteAndANestedDirectiveCacheOnce(t *testing.T) {
	t.Parallel()
	f := film("", "/film")
	o, c := newOrigin(t, f.ServeHTTP), newCaddy(t)
	// Without `route`, Caddy keeps only the first of a named route's directives.
	c.write(block("&(video)", block("route", peeredge(), o.proxy())), c.site(block("route", peeredge(), "invoke video")))
	c.start()

	wantPrefetch(t, o, c.url+"/film", "/film", f)
	get(t, c.url+"/film/seg0.ts").has("Cache-Status", "peeredge; hit")
	equal(t, "script tags", strings.Count(visit(t, c.url+"/page.html").text(), scriptPath), 1)
}

func TestAnEdgeInFrontOfAnEdgeSharesByItsOwnTickets(t *testing.T) {
	t.Parallel()
	f := film("", "/film")
	o := newOrigin(t, f.ServeHTTP)
	shield := proxy(t, o)
	c := serve(t, peeredge(), "reverse_proxy "+loopback(shield.port))

	wantPrefetch(t, o, c.url+"/film", "/film", f)
	wantSharing(t, c, f)
	equal(t, "tickets", len(get(t, c.url+"/film/seg0.ts").Header.Values("Peeredge-Ticket")), 1)
	equal(t, "script tags", strings.Count(visit(t, c.url+"/page.html").text(), scriptPath), 1)
}
