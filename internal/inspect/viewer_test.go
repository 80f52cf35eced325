package inspect

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
)

func TestItAsksAsTwoBrowsersWould(t *testing.T) {
	for name, want := range map[string]string{
		"a.ts":      "judged with session=1: private",
		"a.ts?v=ID": "Each viewer has its own URL",
	} {
		var sessions atomic.Int64
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			switch {
			case r.URL.Path == "/a.m3u8":
				id := fmt.Sprint(sessions.Add(1))
				w.Header().Set("Set-Cookie", "session="+id)
				fmt.Fprint(w, "#EXTM3U\n#EXT-X-TARGETDURATION:4\n#EXTINF:4,\n", strings.ReplaceAll(name, "ID", id), "\n#EXT-X-ENDLIST")
			case r.Header["Cookie"] == nil:
				w.WriteHeader(http.StatusForbidden)
			case strings.HasPrefix(r.UserAgent(), "Mozilla/"):
				w.Header().Set("Cache-Control", "private")
			}
		}))
		defer server.Close()
		judge := func(_ manifest.Kind, _ bool, _ time.Duration, req *http.Request, resp *http.Response, _ []byte) string {
			return "judged with " + req.Header.Get("Cookie") + ": " + resp.Header.Get("Cache-Control")
		}
		var out strings.Builder
		if err := Run(t.Context(), &out, Options{Target: server.URL + "/a.m3u8", Judge: judge}); err != nil {
			t.Fatal(err)
		}
		wantAll(t, out.String(), want)
	}
}
