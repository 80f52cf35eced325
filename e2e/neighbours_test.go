package e2e

import (
	"bytes"
	"compress/gzip"
	"encoding/json"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
)

func gzipped(data []byte) []byte {
	var packed bytes.Buffer
	w := gzip.NewWriter(&packed)
	w.Write(data)
	w.Close()
	return packed.Bytes()
}

// decoded returns the reply as a client sees it that accepts gzip.
func (r reply) decoded() reply {
	r.t.Helper()
	if r.Header.Get("Content-Encoding") == "gzip" {
		unpacked, err := gzip.NewReader(bytes.NewReader(r.body))
		check(r.t, err)
		r.body, err = io.ReadAll(unpacked)
		check(r.t, err)
	}
	return r
}

const acceptGzip = "Accept-Encoding: gzip"

func TestEncodeCompressesForEachViewerOnOneCopy(t *testing.T) {
	t.Parallel()
	f := film("", "/film")
	f["/film/index.m3u8"] = playlist(slices.Repeat([]string{"seg0.ts"}, 100)...)
	o := newOrigin(t, f.ServeHTTP)
	c := serve(t, block("encode gzip", "minimum_length 10", block("match", "header Content-Type *")), peeredge(), o.proxy())

	for _, path := range []string{"/film/index.m3u8", "/film/seg0.ts"} {
		get(t, c.url+path, acceptGzip).has("Content-Encoding", "gzip").decoded().is(f[path])
		warm(t, c.url+path, f[path]).has("Content-Encoding", "")
		packed := get(t, c.url+path, acceptGzip).has("Content-Encoding", "gzip").decoded().is(f[path]).hit()
		get(t, c.url+path, acceptGzip, "If-None-Match: "+packed.Header.Get("Etag")).status(http.StatusNotModified)
		o.wantAsked(path, 1)
	}
	injected := visit(t, c.url+"/page.html", acceptGzip).has("Content-Encoding", "gzip").decoded().text()
	equal(t, "script tags", strings.Count(injected, scriptPath), 1)
}

func TestPrecompressedFilesReachEveryViewerReadable(t *testing.T) {
	t.Parallel()
	f := film("", "/film")
	f["/film/index.m3u8.gz"], f["/page.html.gz"] = gzipped(f["/film/index.m3u8"]), gzipped(f["/page.html"])
	c := serve(t, "root "+f.onDisk(t), peeredge(), block("file_server", "precompressed gzip"))

	get(t, c.url+"/film/index.m3u8", acceptGzip).decoded().is(f["/film/index.m3u8"])
	warm(t, c.url+"/film/index.m3u8", f["/film/index.m3u8"])
	contains(t, visit(t, c.url+"/page.html", acceptGzip).decoded().text(), scriptPath, "<title>Film</title>")
}

func TestHeaderAppliesOnceToEachViewer(t *testing.T) {
	t.Parallel()
	f := film("", "/film")
	o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Internal", "node 7")
		w.Header().Set("X-Kept", "yes")
		f.ServeHTTP(w, r)
	})
	c := serve(t, "header X-Viewer {header.User-Agent}", "header +X-Added one", "header -X-Internal",
		"header >X-Kept yes no", peeredge(), o.proxy())

	for _, path := range []string{"/film/index.m3u8", "/film/seg0.ts"} {
		for _, viewer := range []string{"ada", "bob", "eve"} {
			get(t, c.url+path, "User-Agent: "+viewer).is(f[path]).
				has("X-Viewer", viewer).has("X-Added", "one").has("X-Internal", "").has("X-Kept", "no")
		}
		o.wantAsked(path, 1)
	}
}

func TestCORSSetByCaddyFollowsThePage(t *testing.T) {
	t.Parallel()
	f := film("", "/film")
	c := serve(t, "header Access-Control-Allow-Origin {header.Origin}", "root "+f.onDisk(t), peeredge(), "file_server")

	for _, from := range []string{"http://a.test", "http://b.test", "http://a.test"} {
		warm(t, c.url+"/film/seg0.ts", f["/film/seg0.ts"], "Origin: "+from).has("Access-Control-Allow-Origin", from)
	}
}

func TestACookieSetByCaddyIsNotStored(t *testing.T) {
	t.Parallel()
	f := film("", "/film")
	c := serve(t, "header Set-Cookie viewer={header.User-Agent}", "root "+f.onDisk(t), peeredge(), "file_server")

	warm(t, c.url+"/film/seg0.ts", f["/film/seg0.ts"], "User-Agent: ada").has("Set-Cookie", "viewer=ada")
	get(t, c.url+"/film/seg0.ts", "User-Agent: bob").hit().has("Set-Cookie", "viewer=bob")
}

func TestCacheControlSetByCaddyIsObeyed(t *testing.T) {
	t.Parallel()
	f := film("", "/private", "/public")
	c := serve(t, "header /private/* Cache-Control private", `header /public/* Cache-Control "max-age=600"`,
		"root "+f.onDisk(t), peeredge(), "file_server")

	warm(t, c.url+"/public/seg0.ts", f["/public/seg0.ts"]).has("Cache-Control", "max-age=600")
	get(t, c.url+"/private/index.m3u8").is(f["/private/index.m3u8"])
	for range 3 {
		get(t, c.url+"/private/seg0.ts").is(f["/private/seg0.ts"]).miss().has("Cache-Control", "private").has("Peeredge-Ticket", "")
	}
}

func TestTheAccessLogHoldsViewersAndNoPrefetch(t *testing.T) {
	t.Parallel()
	f := film("", "/film")
	o := newOrigin(t, f.ServeHTTP)
	c := serve(t, "log", peeredge(), o.proxy())

	get(t, c.url+"/film/index.m3u8").status(http.StatusOK)
	get(t, c.url+"/film/seg0.ts").status(http.StatusOK)
	o.await("/film/seg1.ts")
	get(t, c.url+"/film/seg0.ts").status(http.StatusOK)

	eventually(t, "two entries", func() bool { return len(c.logged(`"uri":"/film/seg0.ts"`)) == 2 })
	for _, line := range c.logged(`"uri":"/film/seg0.ts"`) {
		var entry struct{ Status, Size int }
		check(t, json.Unmarshal([]byte(line), &entry))
		equal(t, "status", entry.Status, http.StatusOK)
		equal(t, "size", entry.Size, segmentBytes)
	}
	lacks(t, c.log.String(), "seg1.ts")
}

func TestTheOriginSeesWhomAFillIsFor(t *testing.T) {
	t.Parallel()
	f := film("", "/film")
	o := newOrigin(t, f.ServeHTTP)
	c := proxy(t, o)

	wantPrefetch(t, o, c.url+"/film", "/film", f, "User-Agent: player")
	for _, path := range []string{"/film/index.m3u8", "/film/seg0.ts", "/film/seg1.ts"} {
		r := o.asked(path)[0]
		equal(t, "Host for "+path, r.Host, loopback(c.port))
		for name, want := range map[string]string{"X-Forwarded-For": "127.0.0.1", "X-Forwarded-Proto": "http", "User-Agent": "player"} {
			equal(t, name+" for "+path, r.Header.Get(name), want)
		}
	}
}

func TestHandleResponseServesAFileInTheOriginsPlace(t *testing.T) {
	t.Parallel()
	f := film("", "/film")
	o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) { w.Header().Set("X-Accel-Redirect", r.URL.Path) })
	c := serve(t, peeredge(), block(o.proxy(), "@accel header X-Accel-Redirect *",
		block("handle_response @accel", "root "+f.onDisk(t), "rewrite {rp.header.X-Accel-Redirect}", "file_server")))

	wantPrefetch(t, o, c.url+"/film", "/film", f)
}

func TestABlanketLifetimeDoesNotFreezeALivePlaylist(t *testing.T) {
	t.Parallel()
	f := files{"/live.m3u8": []byte("#EXTM3U\n#EXT-X-TARGETDURATION:6\n#EXTINF:6,\nseg0.ts\n")}
	c := serve(t, `header Cache-Control "max-age=86400"`, "root "+f.onDisk(t), peeredge(), "file_server")

	get(t, c.url+"/live.m3u8").is(f["/live.m3u8"]).has("Cache-Control", "max-age=3")
	warm(t, c.url+"/live.m3u8", f["/live.m3u8"]).has("Cache-Control", "max-age=3")
}

func TestTemplatesFillInAStoredPlaylistForEachViewer(t *testing.T) {
	t.Parallel()
	f := files{"/index.m3u8": playlist(`seg0.ts?viewer={{.Req.UserAgent}}`)}
	c := serve(t, block("templates", "mime mpegurl"), peeredge(), newOrigin(t, f.ServeHTTP).proxy())

	for _, viewer := range []string{"ada", "bob"} {
		warm(t, c.url+"/index.m3u8", playlist("seg0.ts?viewer="+viewer), "User-Agent: "+viewer)
	}
}
