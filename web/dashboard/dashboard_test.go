package dashboard

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/peeredge/peeredge/internal/stats"
)

func answer(s *stats.Stats, method, target string) *httptest.ResponseRecorder {
	w, r := httptest.NewRecorder(), httptest.NewRequest(method, target, nil)
	Page{Stats: s, Price: stats.Price{PerGB: 1, Currency: "EUR"}}.Serve(w, r, r.URL)
	return w
}

func TestRoutesUnderAnyPrefix(t *testing.T) {
	s := stats.New(nil)
	defer s.Close()
	for _, tc := range []struct {
		method, target string
		status         int
		header, want   string
	}{
		{"GET", "/", 200, "Content-Security-Policy", "default-src 'none'"},
		{"GET", "/a/b.c/", 200, "Cache-Control", "no-transform"},
		{"GET", "/a/dashboard.js", 200, "Content-Type", "text/javascript"},
		{"GET", "/a/stats.json", 200, "Cache-Control", "no-store"},
		{"GET", "/a/history.csv?range=day", 200, "Content-Disposition", "peeredge-day-history.csv"},
		{"GET", "/javascript:a?range=day", 302, "Location", "./javascript:a/?range=day"},
		{"GET", "/stats.json?range=year", 400, "Content-Type", "text/plain"},
		{"GET", "/a/dashboard.go", 404, "X-Content-Type-Options", "nosniff"},
		{"POST", "/stats.json", 405, "Allow", "GET"},
	} {
		if w := answer(s, tc.method, tc.target); w.Code != tc.status || !strings.Contains(w.Header().Get(tc.header), tc.want) {
			t.Errorf("%s %s: got %d %v", tc.method, tc.target, w.Code, w.Header())
		}
	}
}

func TestEveryFieldOfStatsJSONIsDocumented(t *testing.T) {
	var manual []byte
	for _, page := range []string{"dashboard.md", "streams.md"} {
		text, err := os.ReadFile("../../docs/" + page)
		if err != nil {
			t.Fatal(err)
		}
		manual = append(manual, text...)
	}
	s := stats.New(nil)
	defer s.Close()
	s.Stream(1, "video.test", "/a.mpd").Sent(1)
	s.Notice(stats.Evidence{Kind: stats.NoHTTPS})
	s.Attach(stats.Source{Holdings: func(*stats.Stream) []stats.Rendition {
		return []stats.Rendition{{Segments: make([]stats.Segment, 1)}}
	}})
	var report any
	if err := json.Unmarshal(answer(s, http.MethodGet, "/stats.json?stream=video.test/a.mpd").Body.Bytes(), &report); err != nil {
		t.Fatal(err)
	}
	names := map[string]bool{}
	collectNames(report, names)
	for name := range names {
		if !strings.Contains(string(manual), "`"+name+"`") {
			t.Errorf("the manual lacks %s", name)
		}
	}
	if !names["offload"] || !names["startSeconds"] {
		t.Errorf("the report has only %v", names)
	}
}

func collectNames(value any, names map[string]bool) {
	switch value := value.(type) {
	case []any:
		for _, item := range value {
			collectNames(item, names)
		}
	case map[string]any:
		for name, field := range value {
			names[name] = true
			collectNames(field, names)
		}
	}
}
