package site

import (
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/peeredge/peeredge/internal/manifest"
	"github.com/peeredge/peeredge/internal/wire"
)

func serve(t *testing.T, handle http.HandlerFunc) string {
	server := httptest.NewServer(handle)
	t.Cleanup(server.Close)
	return server.URL
}

func TestALoginReachesNoOtherHostAndNoError(t *testing.T) {
	var elsewhere []http.Header
	other := serve(t, func(w http.ResponseWriter, r *http.Request) {
		elsewhere = append(elsewhere, r.Header)
		w.WriteHeader(http.StatusForbidden)
	})
	own := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if _, password, _ := r.BasicAuth(); password != "secret" || r.Header.Get("X-Token") != "secret" {
			t.Errorf("the stream's own host got %v", r.Header)
		}
		http.Redirect(w, r, other, http.StatusFound)
	})
	c, _ := New(Options{URL: strings.Replace(own, "//", "//user:secret@", 1) + "/a?token=secret", Header: http.Header{"X-Token": {"secret"}}, SeedKey: "secret"})
	_, _, redirected := c.Get(t.Context(), c.Stream(), manifest.Range{}, 1)
	_, _, listed := c.Get(t.Context(), other, manifest.Range{}, 1)
	_, socket := c.Connect(t.Context())
	for _, err := range []error{redirected, listed, socket} {
		if !errors.Is(err, ErrLogin) || strings.Contains(err.Error(), "secret") {
			t.Errorf("got %v", err)
		}
	}
	if len(elsewhere) != 3 {
		t.Fatalf("the other host got %d requests", len(elsewhere))
	}
	for _, h := range elsewhere {
		if h.Get("X-Token")+h.Get("Authorization")+h.Get("Referer")+h.Get(wire.SeedHeader) != "" {
			t.Errorf("the other host got %v", h)
		}
	}
}

func TestARangeIsCutFromAReplyThatIgnoresIt(t *testing.T) {
	for name, handle := range map[string]http.HandlerFunc{
		"honoured": func(w http.ResponseWriter, r *http.Request) {
			http.ServeContent(w, r, "", time.Time{}, strings.NewReader("0123456789"))
		},
		"ignored": func(w http.ResponseWriter, _ *http.Request) { w.Write([]byte("0123456789")) },
	} {
		c, _ := New(Options{URL: serve(t, handle)})
		if got, _, err := c.Get(t.Context(), c.Stream(), manifest.Range{Offset: 3, Length: 4}, 4); string(got) != "3456" {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
		if _, _, err := c.Get(t.Context(), c.Stream(), manifest.Range{}, 9); !errors.Is(err, ErrTooLarge) {
			t.Errorf("%s: past the limit, got %v", name, err)
		}
	}
}

func TestBackOffDoublesIsSpreadAndHasABound(t *testing.T) {
	for failures, least := range map[int]time.Duration{0: 500 * time.Millisecond, 2: 2 * time.Second, 1000: 15 * time.Second} {
		if low, high := BackOff(failures, 0), BackOff(failures, 1); low != least || high != 3*least {
			t.Errorf("after %d failures: %s to %s", failures, low, high)
		}
	}
}

func TestACookieThatTheSiteRenewsReplacesTheGivenOne(t *testing.T) {
	url := serve(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Set-Cookie", "session=new")
		w.Write([]byte(r.Header.Get("Cookie")))
	})
	c, _ := New(Options{URL: url, Header: http.Header{"Cookie": {"session=old; plan=gold"}}})
	for _, want := range []string{"session=old; plan=gold", "plan=gold; session=new"} {
		if got, _, err := c.Get(t.Context(), c.Stream(), manifest.Range{}, 100); string(got) != want {
			t.Errorf("the site got %q, want %q (%v)", got, want, err)
		}
	}
}
