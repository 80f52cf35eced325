// Package web serves the browser script, hls.js and the watch page. The bundles in dist are built
// by "npm run build" and committed, because xcaddy runs no Node. The package
// knows nothing of Caddy or of the prefix that the script is served under.
//
// Its exports are for caddymodule. It is outside internal only because it embeds the files beside it.
package web

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	_ "embed"
	"encoding/hex"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"
)

var (
	//go:embed dist/client.js
	loaderSource []byte
	//go:embed dist/engine.js
	engineSource []byte
)

// A loader asks for its engine as engine.js?v=<version>, so that URL can be
// cached for good. A loader cached from before an upgrade gets the new engine,
// which stays off unless it was built with that same loader; the loader's short
// lifetime bounds how long that lasts.
const (
	cacheLoader     = "max-age=600"
	cacheVersioned  = "max-age=31536000, immutable"
	cacheRevalidate = "no-cache"
)

type script struct {
	plain       []byte
	contentType string
	// gzipped compresses on first use, since most sites never send the player.
	gzipped func() []byte
	// version is also computed by js/build.js, which writes it into the loader.
	version string
}

var (
	unconfigured = sync.OnceValue(func() *Scripts { return NewScripts(Settings{NativeHLS: "off"}) })
	engine       = sync.OnceValue(func() script { return newScript(engineSource) })
)

func newScript(source []byte) script {
	sum := sha256.Sum256(source)
	gzipped := sync.OnceValue(func() []byte { return compress(source) })
	return script{plain: source, contentType: "text/javascript; charset=utf-8", gzipped: gzipped, version: hex.EncodeToString(sum[:4])}
}

func compress(source []byte) []byte {
	// Neither a valid level nor a write to memory can fail.
	var gzipped bytes.Buffer
	zw, _ := gzip.NewWriterLevel(&gzipped, gzip.BestCompression)
	_, _ = zw.Write(source)
	_ = zw.Close()
	return gzipped.Bytes()
}

// ServeScript is [Scripts.Serve] for a site that leaves native HLS alone. The name is
// the path after the prefix.
//
// Deprecated: The directive serves the scripts, with its site's settings in them.
func ServeScript(w http.ResponseWriter, r *http.Request, name string) bool {
	return unconfigured().Serve(w, r, name)
}

// serveVersioned lets browsers keep the script for good if the URL names its version.
func (s script) serveVersioned(w http.ResponseWriter, r *http.Request) {
	cacheControl := cacheRevalidate
	if r.URL.Query().Get("v") == s.version {
		cacheControl = cacheVersioned
	}
	s.serve(w, r, cacheControl)
}

func (s script) serve(w http.ResponseWriter, r *http.Request, cacheControl string) {
	h := w.Header()
	if refuseUnlessRead(w, r) {
		return
	}
	h.Set("Content-Type", s.contentType)
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("Access-Control-Allow-Origin", "*")
	h.Set("Cross-Origin-Resource-Policy", "cross-origin")
	h.Set("Cache-Control", cacheControl)
	h.Add("Vary", "Accept-Encoding")

	body, etag := s.plain, s.version
	if acceptsGzip(r.Header) {
		body, etag = s.gzipped(), s.version+"-gz"
		h.Set("Content-Encoding", "gzip")
	}
	h.Set("Etag", `"`+etag+`"`)
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(body))
}

// refuseUnlessRead answers any request but a GET or a HEAD, and reports whether it has.
func refuseUnlessRead(w http.ResponseWriter, r *http.Request) bool {
	if r.Method == http.MethodGet || r.Method == http.MethodHead {
		return false
	}
	w.Header().Set("Allow", "GET, HEAD")
	w.WriteHeader(http.StatusMethodNotAllowed)
	return true
}

func acceptsGzip(h http.Header) bool {
	for offer := range strings.SplitSeq(strings.Join(h.Values("Accept-Encoding"), ","), ",") {
		coding, weight, weighted := strings.Cut(strings.ToLower(offer), ";")
		if strings.TrimSpace(coding) != "gzip" {
			continue
		}
		q, err := strconv.ParseFloat(strings.TrimPrefix(strings.TrimSpace(weight), "q="), 64)
		return !weighted || (err == nil && q > 0)
	}
	return false
}
