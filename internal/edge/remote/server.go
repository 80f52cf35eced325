package remote

import (
	"bufio"
	"errors"
	"io"
	"maps"
	"net/http"
	"net/url"

	"github.com/peeredge/peeredge/internal/cdn"
	"github.com/peeredge/peeredge/internal/edge/origin"
	"github.com/peeredge/peeredge/internal/httpcache"
	"github.com/peeredge/peeredge/internal/manifest"
)

// server puts the CDN where the web server's next handler would be.
type server struct{ cdn *cdn.Client }

func (s server) Detach(origin.Incoming) origin.Handlers         { return handlers{cdn: s.cdn} }
func (server) Placeholder(*http.Request, string) (string, bool) { return "", false }
func (server) Widen(*http.Request)                              {}
func (server) Status(error) int                                 { return http.StatusBadGateway }

var errNoManifest = errors.New("the reply is no manifest")

type handlers struct {
	cdn *cdn.Client
	// manifestOnly ends a reply that does not begin like one, since a viewer chose its URL.
	manifestOnly bool
}

func (h handlers) Serve(w http.ResponseWriter, req *http.Request, _ *url.URL, _ func(string) (string, bool)) error {
	u := *req.URL
	if u.Scheme, u.Host = "http", req.Host; req.TLS != nil {
		u.Scheme = "https"
	}
	reply, err := h.cdn.Do(req.Context(), req.Method, &u, req.Header)
	if err != nil {
		return err
	}
	defer func() { _ = reply.Body.Close() }()
	body := bufio.NewReaderSize(reply.Body, 1024)
	if h.manifestOnly && httpcache.HasContent(reply.StatusCode) && !beginsAsManifest(body) {
		return errNoManifest
	}
	maps.Copy(w.Header(), reply.Header)
	w.WriteHeader(reply.StatusCode)
	_, err = io.Copy(w, body)
	return err
}

func beginsAsManifest(body *bufio.Reader) bool {
	opening, _ := body.Peek(body.Size()) // the error comes again with the body
	const gzipMagic = "\x1f\x8b"
	return manifest.Sniff(opening) || len(opening) > 2 && string(opening[:2]) == gzipMagic
}

// routes stand for the CDN's guards, of which the edge knows only the prefixes.
type routes struct{ cdn.Prefixes }

func (r routes) Same(a, b *url.URL) bool { return r.Covers(a) && r.Covers(b) }

func (routes) Access(u *url.URL, _ bool) string { return Suffix + " " + cdn.Origin(u) }
