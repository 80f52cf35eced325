package edge

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
)

func TestJudgeSaysWhatTheEdgeDoesAndWhy(t *testing.T) {
	for _, c := range []struct {
		kind           manifest.Kind
		request, reply string
		want           string
	}{
		{manifest.KindSegment, "", "Cache-Control: max-age=90", "cached for 1m30s (the origin's lifetime), and shared"},
		{manifest.KindSegment, "", "Cache-Control: no-cache", "cached for 6.75s (about one segment"},
		{manifest.KindSegment, "", "Vary: Origin, Access-Control-Request-Method", "and shared between peers"},
		{manifest.KindSegment, "", "Cache-Control: private", "marks it private"},
		{manifest.KindPlaylist, "", "Set-Cookie: a=1", "sets a cookie"},
		{manifest.KindSegment, "", "Vary: User-Agent", "not shared between peers"},
		{manifest.KindSegment, "Cookie: a", "", "origin_auth"},
		{manifest.KindPlaylist, "", "Cache-Control: max-age=90", "cached for 3s (half the target duration)"},
		{manifest.KindKey, "", "Cache-Control: public", "never cached"},
	} {
		reply := &http.Response{StatusCode: http.StatusOK, Header: headerOf(c.reply), ContentLength: 999}
		if got := Judge(c.kind, true, 6*time.Second, newRequest(http.MethodGet, "/a", c.request), reply, segment[:99]); !strings.Contains(got, c.want) {
			t.Errorf("%v: got %q", c, got)
		}
	}
}

func TestJudgeExplainsAClock(t *testing.T) {
	const body = "2026-01-02T03:04:05Z"
	reply := &http.Response{StatusCode: http.StatusOK, Header: http.Header{}, ContentLength: int64(len(body))}
	if got := Judge(manifest.KindSegment, true, time.Second, newRequest(http.MethodGet, "/a"), reply, []byte(body)); !strings.Contains(got, "only a time") {
		t.Errorf("got %q", got)
	}
}
