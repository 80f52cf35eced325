package edge

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strings"
	"testing"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/peeredge/peeredge/internal/cdn"
	"github.com/peeredge/peeredge/internal/wire"
	"github.com/peeredge/peeredge/segstore"
	"github.com/peeredge/peeredge/tracker"
)

func TestACDNThatRedirectsToATeaserHasNotApproved(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch token := r.URL.Query().Get("token"); {
		case token == "renewed":
			http.Redirect(w, r, r.URL.Path+"?token=good&node=2", http.StatusFound)
		case token != "good" && strings.HasPrefix(r.URL.Path, "/film/"):
			http.Redirect(w, r, strings.Replace(r.URL.Path, "film", "teaser", 1), http.StatusFound)
		default:
			stream(playlist("%d.ts", 0, 9, false), "Cache-Control: public, max-age=60")(w, r)
		}
	}))
	defer server.Close()
	prefixes, _ := cdn.Parse([]string{server.URL})
	peers, err := tracker.New(tracker.Config{})
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = peers.Close() }()
	shared, err := OpenCache(segstore.Config{MemoryBytes: 16 << 20})
	if err != nil {
		t.Fatal(err)
	}
	defer shared.Close()
	core, logs := observer.New(zap.InfoLevel)
	e := New(shared, Config{
		Server: plainServer{}, Logger: zap.New(core), IgnoreQuery: []string{"token"}, RemoteMedia: prefixes,
		Swarm: &Swarm{Tracker: peers, Edge: "e", Site: func(host string) string { return host }},
	})
	defer e.Close()

	for i, token := range []string{"good", "renewed", "expired"} {
		asked := fmt.Sprintf(`{"url":"%[1]s/film/%[2]d.ts?token=%[3]s","manifests":["%[1]s/film/a.m3u8?token=%[3]s"]}`, server.URL, i, token)
		reply := httptest.NewRecorder()
		e.ServeRemote(reply, httptest.NewRequest(http.MethodPost, "/", strings.NewReader(asked)), netip.IPv6Loopback())
		if got, want := reply.Header().Get(wire.TicketHeader) != "", token != "expired"; got != want {
			t.Errorf("with the %s token: ticket %t, want %t: %s", token, got, want, reply.Body)
		}
	}
	if !strings.Contains(fmt.Sprint(logs.All()), "another path") {
		t.Errorf("the log does not name the cause: %v", logs.All())
	}
}
