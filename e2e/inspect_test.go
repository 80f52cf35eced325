package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"testing"
)

func TestInspectListsAManifestAsJSON(t *testing.T) {
	t.Parallel()
	const text = "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXT-X-KEY:METHOD=AES-128,URI=\"../key\"\n" +
		"#EXT-X-MAP:URI=\"low.mp4\",BYTERANGE=\"700@0\"\n\n#EXTINF:2,\n#EXT-X-BYTERANGE:5000@700\nlow.mp4\n" +
		"#EXTINF:2,\n#EXT-X-BYTERANGE:6000\nlow.mp4\n#EXTINF:2,\ndía 1.m4s?a=1&b=2\n#EXT-X-ENDLIST\n"
	const want = `{"kind":"key","url":"BASE/key"}
{"kind":"init","url":"BASE/show/low.mp4","offset":0,"length":700}
{"kind":"segment","url":"BASE/show/low.mp4","offset":700,"length":5000}
{"kind":"segment","url":"BASE/show/low.mp4","offset":5700,"length":6000}
{"kind":"segment","url":"BASE/show/d%C3%ADa%201.m4s?a=1&b=2"}
`
	f := files{"/show/low.m3u8": []byte(text), "/show/windows.m3u8": []byte("\ufeff" + strings.ReplaceAll(text, "\n", "\r\n"))}
	c, o, dir := newCaddy(t), newOrigin(t, f.ServeHTTP), f.onDisk(t)
	base := fmt.Sprintf("http://%s/mirror", o.address())

	for name := range f {
		equal(t, "from the file "+name, c.succeed("peeredge", "inspect", "--json", "--base", base+name, dir+name), strings.ReplaceAll(want, "BASE", base))
		equal(t, "from the URL "+name, c.succeed("peeredge", "inspect", "--json", o.URL+name), strings.ReplaceAll(want, "BASE", o.URL))
	}
	o.wantAsked("/show/low.mp4", 0)
}

func TestInspectListsWhatFFmpegWrote(t *testing.T) {
	t.Parallel()
	for manifest, options := range map[string]string{"a.m3u8": hlsOptions + "-hls_segment_type fmp4 ", "a.mpd": dashOptions} {
		f := pack(t, options+manifest, nil)
		c, o := newCaddy(t), newOrigin(t, f.ServeHTTP)
		lines := c.succeed("peeredge", "inspect", "--json", o.URL+"/"+manifest)
		equal(t, "lines", strings.Count(lines, "\n"), len(f)-1)
		for name := range f {
			if name != "/"+manifest {
				contains(t, lines, `"`+o.URL+name+`"`)
			}
		}
		contains(t, c.succeed("peeredge", "inspect", f.onDisk(t)+"/"+manifest), "on demand", "4 segments", "A file has no headers")
	}
}

func TestInspectForetellsWhatTheEdgeDoes(t *testing.T) {
	t.Parallel()
	for field, tc := range map[string]struct {
		verdict string
		cached  bool
	}{
		"Cache-Control: max-age=600": {"cached for 10m0s (the origin's lifetime), and shared between peers", true},
		"X-Lifetime: none":           {"cached for 1h0m0s (the origin gives no lifetime)", true},
		"Cache-Control: private":     {"not cached or shared: the origin marks it private", false},
		"Cache-Control: max-age=0":   {"`ttl 24h` for titles", false},
		"Set-Cookie: session=1":      {"not cached or shared: the reply sets a cookie", true},
		"Vary: *":                    {"not cached or shared: the reply says Vary: *", false},
	} {
		t.Run(field, func(t *testing.T) {
			t.Parallel()
			f := film("", "/film")
			o := newOrigin(t, func(w http.ResponseWriter, r *http.Request) {
				name, value, _ := strings.Cut(field, ": ")
				w.Header().Set(name, value)
				f.ServeHTTP(w, r)
			})
			c := proxy(t, o)
			contains(t, c.succeed("peeredge", "inspect", o.URL+"/film/index.m3u8"), tc.verdict)

			get(t, c.url+"/film/index.m3u8").status(http.StatusOK)
			if tc.cached {
				warm(t, c.url+"/film/seg0.ts", f["/film/seg0.ts"])
				return
			}
			for range 3 {
				get(t, c.url+"/film/seg0.ts").is(f["/film/seg0.ts"]).miss()
			}
		})
	}
}

func TestInspectNamesATokenAndSendsGivenHeaders(t *testing.T) {
	t.Parallel()
	c, f := newCaddy(t), film("", "/live")
	wowza, _ := withSessions(t, f, "chunklist_w%d.m3u8", "media_w%d_214%d.ts")
	contains(t, c.succeed("peeredge", "inspect", wowza.URL+"/live/playlist.m3u8"), `ignore_path _w\d{5,}`)
	oven, _ := withSessions(t, f, "chunklist.m3u8?session=%d", "seg_%[2]d.ts?session=%[1]d")
	contains(t, c.succeed("peeredge", "inspect", oven.URL+"/live/playlist.m3u8"), "ignore_query session", "origin_auth session")

	guarded := newOrigin(t, mediaMTX(f))
	contains(t, c.succeed("peeredge", "inspect", "-H", "Authorization: Bearer cdn-secret", guarded.URL+"/live/index.m3u8"), "cached for 1h0m0s")
}

func TestInspectFailsWithTheCause(t *testing.T) {
	t.Parallel()
	f := film("", "/film")
	c, o, dir := newCaddy(t), newOrigin(t, f.ServeHTTP), f.onDisk(t)
	for args, want := range map[string]string{
		"":                       "want one: a manifest",
		dir + "/absent.m3u8":     "no such file",
		dir + "/page.html":       "page.html",
		o.URL + "/absent.m3u8":   "404",
		c.url + "/a.m3u8":        "refused",
		"--header Cookie " + dir: "want a name and a value",
		"--base film " + dir + "/film/index.m3u8": "base",
	} {
		contains(t, c.fail(strings.Fields("peeredge inspect "+args)...), want)
	}
}
