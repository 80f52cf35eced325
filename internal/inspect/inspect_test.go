package inspect

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"
	"unicode"

	"github.com/peeredge/peeredge/internal/manifest"
)

var stream = map[string]string{
	"/show/main.m3u8": `#EXTM3U
#EXT-X-DEFINE:NAME="t",VALUE="abc"
#EXT-X-STREAM-INF:BANDWIDTH=800000,RESOLUTION=640x360
low/index.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=900000
missing.m3u8
#EXT-X-STREAM-INF:BANDWIDTH=1000000
https://other.example/high.m3u8`,
	"/show/low/index.m3u8": `#EXTM3U
#EXT-X-DEFINE:IMPORT="t"
#EXT-X-TARGETDURATION:4
#EXT-X-KEY:METHOD=AES-128,URI="key"
#EXTINF:4,
media_w4135965_1.ts?token={$t}
#EXT-X-ENDLIST`,
	"/show/low/media_w4135965_1.ts": "media",
}

func serve(t *testing.T, files map[string]string) (address string, requests *atomic.Int64) {
	requests = new(atomic.Int64)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		switch text, found := files[r.URL.Path]; {
		case r.URL.Path == "/moved":
			http.Redirect(w, r, r.URL.Query().Get("to"), http.StatusFound)
		case r.URL.Path == "/locked":
			w.WriteHeader(http.StatusForbidden)
		case found:
			io.WriteString(w, text+r.Header.Get("X-Secret"))
		default:
			http.NotFound(w, r)
		}
	}))
	t.Cleanup(server.Close)
	return server.URL, requests
}

func save(t *testing.T, files map[string]string) (folder string) {
	folder = filepath.Join(t.TempDir(), "my vidéos #1")
	for name, text := range files {
		os.MkdirAll(filepath.Dir(folder+name), 0o700)
		if err := os.WriteFile(folder+name, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return folder
}

func output(t *testing.T, opts Options) string {
	t.Helper()
	var out strings.Builder
	if err := Run(t.Context(), &out, opts); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func wantAll(t *testing.T, got string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(got, part) {
			t.Errorf("no %q in:\n%s", part, got)
		}
	}
}

func TestJSONListsOneManifestAndFetchesNoMore(t *testing.T) {
	address, requests := serve(t, map[string]string{"/i": `#EXTM3U
#EXT-X-KEY:METHOD=AES-128,URI="/key?a=1&b=2"
#EXT-X-MAP:URI="f.mp4",BYTERANGE="10@0"
#EXTINF:4,
é 1.ts
#EXT-X-PRELOAD-HINT:TYPE=PART,URI="f.mp4",BYTERANGE-START=10`})
	want := `{"kind":"key","url":"https://video.example/key?a=1&b=2"}
{"kind":"init","url":"https://video.example/show/f.mp4","offset":0,"length":10}
{"kind":"segment","url":"https://video.example/show/%C3%A9%201.ts"}
{"kind":"part","url":"https://video.example/show/f.mp4","offset":10}
`
	if got := output(t, Options{Target: address + "/i", Base: "https://video.example/show/manifest", JSON: true}); got != want || requests.Load() != 1 {
		t.Errorf("after %d requests:\n%s", requests.Load(), got)
	}
}

func TestReportFollowsPlaylistsAndJudgesEachReply(t *testing.T) {
	address, _ := serve(t, stream)
	got := output(t, Options{
		Target: address + "/moved?to=/show/main.m3u8",
		Judge: func(kind manifest.Kind, live bool, target time.Duration, _ *http.Request, resp *http.Response, first []byte) string {
			return fmt.Sprintf("judged %v %v %v %d %.5s", kind, live, target, resp.StatusCode, first)
		},
	})
	wantAll(t, got, "multivariant", "640x360, 800 kbit/s", "1 segment, 4s in all", "404 Not Found",
		"judged playlist false 0s 200 #EXTM", "judged playlist false 4s 200 #EXTM", "Each viewer has its own URL",
		"Keys and licences are never", "listed on https://other.example", "`ignore_query token`", "`origin_auth token`", "`ignore_path _w\\d{5,}`")
}

func TestReportReadsPlaylistsBesideAFile(t *testing.T) {
	target := save(t, stream) + "/show/main.m3u8"
	for _, base := range []string{"", "https://video.example/a/b/manifest"} {
		got := output(t, Options{Target: target, Base: base})
		wantAll(t, got, "1 segment, 4s in all", "1 URL above could not be read", "A file has no headers")
	}
}

func TestReportProbesTheNewestCompleteLiveSegment(t *testing.T) {
	start := time.Now().Add(-150 * time.Minute).UTC().Format(time.RFC3339)
	address, _ := serve(t, map[string]string{"/2.m4s": "media", "/m": `<MPD type="dynamic" availabilityStartTime="` + start + `"><Period><AdaptationSet>
		<Representation><SegmentTemplate media="$Number$.m4s" duration="3600" availabilityTimeOffset="3500"/></Representation></AdaptationSet></Period></MPD>`})
	wantAll(t, output(t, Options{Target: address + "/m"}), "DASH, live, low latency", "3 segments", "/2.m4s", "200 OK")
}

func TestReportBoundsItsRequests(t *testing.T) {
	text := "#EXTM3U\n"
	for i := range 100 {
		text += fmt.Sprintf("#EXT-X-STREAM-INF:BANDWIDTH=1\nloop?n=%d\n", i)
	}
	address, requests := serve(t, map[string]string{"/loop": text})
	wantAll(t, output(t, Options{Target: address + "/loop"}), "want a media playlist", "68 more renditions")
	if requests.Load() != 1+maxRenditions {
		t.Errorf("%d requests", requests.Load())
	}
}

func TestAServerCannotReachOtherHostsOrFiles(t *testing.T) {
	other, requests := serve(t, stream)
	file := filepath.ToSlash(save(t, stream)) + "/show/low/index.m3u8"
	address, _ := serve(t, map[string]string{"/m": "#EXTM3U\n#EXT-X-STREAM-INF:BANDWIDTH=1\n" + other + "/show/low/index.m3u8\n" +
		"#EXT-X-STREAM-INF:BANDWIDTH=1\nfile://" + strings.ReplaceAll(file, "#", "%23")})
	if got := output(t, Options{Target: address + "/m"}); strings.Count(got, "on another host") != 2 || requests.Load() != 0 {
		t.Errorf("after %d requests:\n%s", requests.Load(), got)
	}
}

func TestHeadersGoOnlyToTheTargetsHost(t *testing.T) {
	echo := map[string]string{"/m": "#EXTM3U\n#EXTINF:1,\nseen-"}
	address, _ := serve(t, echo)
	other, _ := serve(t, echo)
	opts := Options{Target: address + "/m", JSON: true, Header: http.Header{"X-Secret": {"secret"}}}
	wantAll(t, output(t, opts), `/seen-secret"`)
	opts.Target = address + "/moved?to=" + other + "/m"
	wantAll(t, output(t, opts), other+`/seen-"`)
}

func TestControlCharactersNeverReachTheTerminal(t *testing.T) {
	const noise = "\x1b[2J\u009b\u202e\x7f"
	folder := save(t, map[string]string{
		"/m": "#EXTM3U\n#EXT-X-SESSION-KEY:METHOD=" + noise + `,URI="skd://` + noise + "\"\n" +
			`#EXT-X-MEDIA:TYPE=AUDIO,LANGUAGE="` + noise + `",URI="a` + noise + `"`,
	})
	err := Run(t.Context(), io.Discard, Options{Target: folder + noise})
	for _, got := range []string{output(t, Options{Target: folder + "/m"}), output(t, Options{Target: folder + "/m", JSON: true}), err.Error()} {
		if strings.ContainsFunc(got, func(r rune) bool { return r != '\n' && !unicode.IsGraphic(r) }) {
			t.Errorf("%q", got)
		}
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	address, _ := serve(t, map[string]string{"/page": "<!doctype html><html>", "/empty": ""})
	folder := t.TempDir()
	for want, opts := range map[string]Options{
		"nothing to inspect":      {},
		"want a file, or a URL":   {Target: "rtmp://video.example/live"},
		`base "show/": want`:      {Target: folder, Base: "show/"},
		"it is a folder":          {Target: folder},
		"absent.m3u8: ":           {Target: filepath.Join(folder, "absent.m3u8")},
		"404 Not Found":           {Target: address + "/absent"},
		"give the token":          {Target: address + "/locked"},
		"it is empty":             {Target: address + "/empty"},
		`found "<!doctype html><`: {Target: address + "/page"},
	} {
		if err := Run(t.Context(), io.Discard, opts); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	if err := Run(t.Context(), io.Discard, Options{Target: address + "/page"}); !errors.Is(err, manifest.ErrNotManifest) {
		t.Errorf("%v does not wrap its cause", err)
	}
}
