package e2e

import (
	"context"
	"fmt"
	"html"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"testing"
)

const watchPath = "/.peeredge/watch"

// streamOf returns the path that a watch page plays.
func streamOf(t *testing.T, page reply) string {
	t.Helper()
	match := regexp.MustCompile(`data-stream="([^"]*)"`).FindStringSubmatch(page.status(http.StatusOK).text())
	if match == nil {
		t.Fatal("the page names no stream")
	}
	return html.UnescapeString(match[1])
}

func TestTheWatchPageAsksTheOriginNothingAndKeepsTextAsText(t *testing.T) {
	t.Parallel()
	o := newOrigin(t, func(_ http.ResponseWriter, r *http.Request) { t.Errorf("the origin was asked for %s", r.URL) })
	c := serve(t, "rewrite * /app?", block("peeredge /video/*", "stun off"), o.proxy())
	page := visit(t, c.url+watchPath+"?src=%2F%22%3E%3C%2Ftitle%3E%3Cmarquee%3E%7B%7B.Nonce%7D%7D")
	equal(t, "stream", streamOf(t, page), "/%22%3E%3C/title%3E%3Cmarquee%3E{{.Nonce}}")
	lacks(t, page.text(), "<marquee")
	equal(t, "tags", strings.Count(page.text(), scriptPath), 1)
	contains(t, page.Header.Get("Content-Security-Policy"), "default-src 'none'; script-src 'nonce-")
	lacks(t, page.Header.Get("Content-Security-Policy"), "unsafe", "frame-ancestors")

	contains(t, visit(t, c.url+watchPath).status(http.StatusBadRequest).text(), "No stream is named")
	refusal := visit(t, c.url+watchPath+"?src=//other.test/a.m3u8").status(http.StatusBadRequest).text()
	contains(t, refusal, "not a path on this site")
	lacks(t, refusal, "other.test", "<script")
	send(t, request(t, http.MethodPost, c.url+watchPath, "")).status(http.StatusMethodNotAllowed)
}

func TestTheWatchPageKeepsTheSitesGuards(t *testing.T) {
	t.Parallel()
	const partner = "page_origins https://partner.test/"
	for name, site := range map[string]struct {
		guard, peers string
		status       int
		framing      string
	}{
		"a login":         {block("basic_auth", "ada "+passwordHash), partner, http.StatusUnauthorized, ""},
		"a refusal":       {"respond " + watchPath + " 404", partner, http.StatusNotFound, ""},
		"page_origins":    {"", partner, http.StatusOK, "frame-ancestors 'self' https://partner.test"},
		"X-Frame-Options": {"header X-Frame-Options DENY", partner, http.StatusOK, ""},
		"a policy":        {`header Content-Security-Policy "default-src 'self'; frame-ancestors 'none'"`, "", http.StatusOK, "frame-ancestors 'none'"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := serve(t, site.guard, peeredge(block("peers", site.peers)), "file_server")
			page := visit(t, c.url+watchPath+"?src=/a.m3u8").status(site.status)
			policies := strings.Join(page.Header.Values("Content-Security-Policy"), ";")
			equal(t, "framing", regexp.MustCompile(`frame-ancestors[^;]*`).FindString(policies), site.framing)
			lacks(t, policies, "default-src 'self'")
		})
	}
}

// listFolder returns what the command prints once it serves these files.
func listFolder(t *testing.T, f files) (*caddy, string) {
	c := newCaddy(t)
	args := []string{"peeredge", "proxy", "--from", ":" + strconv.Itoa(c.port), "--bind", "127.0.0.1", "--stun", "off", "--dashboard", "off", "--root", f.onDisk(t)}
	c.launch(c.command(context.Background(), args...), "peeredge is serving")
	eventually(t, "the list", func() bool { return strings.Contains(c.log.String(), "treams in ") })
	return c, c.log.String()
}

func TestProxyPrintsALinkThatWorksForEachStream(t *testing.T) {
	t.Parallel()
	f := files{
		"/film/top.m3u8":  []byte("#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\nlow.m3u8\n"),
		"/film/low.m3u8":  playlist("low.ts"),
		"/a/film.mpd":     []byte("<MPD></MPD>"),
		"/\x1b[2J/a.m3u8": playlist("a.ts"),
	}
	names := []string{"/50% #1 & more?/A+B.M3U8", "/a%20b/é 映画.m3u8", "/film/top.m3u8"}
	for _, name := range names[:2] {
		f[name] = playlist(fmt.Sprint(len(name), ".ts"))
	}
	c, printed := listFolder(t, f)
	links := regexp.MustCompile(`(?m)^  (http://localhost:\d+)(/.peeredge/watch\S+)$`).FindAllStringSubmatch(printed, -1)
	equal(t, "links", len(links), len(names))
	for i, link := range links {
		get(t, link[1]+streamOf(t, visit(t, link[1]+link[2]))).is(f[names[i]])
		contains(t, printed, names[i][1:])
	}
	contains(t, printed, "a/film.mpd (DASH")
	lacks(t, printed, "low.m3u8", "\x1b[2J")
	visit(t, c.url+"/").status(http.StatusNotFound)
	lacks(t, visit(t, c.url+watchPath).text(), "top.m3u8")

	// make test-all also runs this on a build by xcaddy, which has no player.
	hasPlayer := get(t, c.url+playerPath).StatusCode == http.StatusOK
	equal(t, "warns of no player", strings.Contains(printed, "This build has no hls.js"), !hasPlayer)
	equal(t, "the page has a player", strings.Contains(get(t, links[0][1]+links[0][2]).text(), playerPath+"?v="), hasPlayer)
}

func TestProxySaysWhenAFolderHasNoStreamsOrTooMany(t *testing.T) {
	t.Parallel()
	many := files{}
	for i := range 103 {
		many[fmt.Sprintf("/%d.m3u8", i)] = playlist("a.ts")
	}
	for want, f := range map[string]files{"it has no HLS playlist": {"/a.txt": nil}, "ffmpeg -i": {"/a.mp4": nil}, "and 3 more": many} {
		_, printed := listFolder(t, f)
		contains(t, printed, want, "add its path to http://localhost:")
	}
}
