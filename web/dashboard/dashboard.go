// Package dashboard serves the operator's page, and its figures as JSON and CSV. The
// bundles in dist are built from src by "npm run build" and committed.
//
// It knows nothing of Caddy, of logins, or of the prefix that it is served under.
package dashboard

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"embed"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"path"
	"strings"
	"time"

	"github.com/peeredge/peeredge/internal/stats"
)

//go:embed index.html icon.svg dist
var files embed.FS

var assets = map[string]struct{ file, contentType string }{
	"":              {"index.html", "text/html; charset=utf-8"},
	"index.html":    {"index.html", "text/html; charset=utf-8"},
	"icon.svg":      {"icon.svg", "image/svg+xml"},
	"dashboard.js":  {"dist/dashboard.js", "text/javascript; charset=utf-8"},
	"dashboard.css": {"dist/dashboard.css", "text/css; charset=utf-8"},
}

const csvType = "text/csv; charset=utf-8"

// report is stats.json.
type report struct {
	stats.Report
	Setup Setup `json:"setup"`
}

var exports = map[string]struct {
	contentType string
	write       func(report, io.Writer) error
}{
	"stats.json":  {"application/json", func(r report, w io.Writer) error { return json.NewEncoder(w).Encode(r) }},
	"history.csv": {csvType, report.WriteHistoryCSV},
	"streams.csv": {csvType, report.WriteStreamsCSV},
	"edges.csv":   {csvType, report.WriteEdgesCSV},
}

const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'self'; require-trusted-types-for 'script'"

// Page is one dashboard.
//
// Deprecated: Its fields have internal types, so no other module can fill them. Use the
// directive peeredge_dashboard.
type Page struct {
	Stats *stats.Stats
	Price stats.Price
	Setup Setup
}

// Serve answers r by the last element of asked, the URL before any rewrite. All links
// are relative, so it works under any prefix, stripped or not.
func (p Page) Serve(w http.ResponseWriter, r *http.Request, asked *url.URL) {
	h := w.Header()
	h.Set("Content-Security-Policy", policy)
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("X-Robots-Tag", "noindex")
	h.Set("Referrer-Policy", "no-referrer")
	h.Set("Cache-Control", "private, no-cache, no-transform")
	_, name := path.Split(asked.Path)
	_, isAsset := assets[name]
	_, isExport := exports[name]
	switch {
	case r.Method != http.MethodGet && r.Method != http.MethodHead:
		h.Set("Allow", "GET, HEAD")
		http.Error(w, "peeredge_dashboard: want GET or HEAD", http.StatusMethodNotAllowed)
	case isAsset:
		serveAsset(w, r, name)
	case isExport:
		p.serveExport(w, r, name)
	case !strings.Contains(name, "."):
		h.Set("Location", (&url.URL{Path: "./" + name + "/", RawQuery: asked.RawQuery}).String())
		w.WriteHeader(http.StatusFound)
	default:
		http.Error(w, "peeredge_dashboard: no such file; want stats.json, streams.csv, edges.csv or history.csv", http.StatusNotFound)
	}
}

func serveAsset(w http.ResponseWriter, r *http.Request, name string) {
	body, _ := files.ReadFile(assets[name].file) // it is embedded
	sum := sha256.Sum256(body)
	w.Header().Set("Content-Type", assets[name].contentType)
	w.Header().Set("Etag", fmt.Sprintf(`"%x"`, sum[:8]))
	http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(body))
}

func (p Page) serveExport(w http.ResponseWriter, r *http.Request, name string) {
	parameters := r.URL.Query()
	q := stats.Query{Range: cmp.Or(stats.Range(parameters.Get("range")), stats.Hour), Stream: parameters.Get("stream"), Price: p.Price}
	if !q.Range.Known() {
		http.Error(w, fmt.Sprintf("peeredge_dashboard: range %q: want live, hour, day or month", q.Range), http.StatusBadRequest)
		return
	}
	h, export := w.Header(), exports[name]
	h.Set("Content-Type", export.contentType)
	h.Set("Cache-Control", "no-store")
	if export.contentType == csvType {
		h.Set("Content-Disposition", fmt.Sprintf(`attachment; filename="peeredge-%s-%s"`, q.Range, name))
	}
	_ = export.write(report{p.Stats.Report(r.Context(), q), p.Setup}, w) // it fails only if the client has left
}
