// Package inject puts one script tag into HTML pages as they stream by, and
// passes every other response on as it came. When in doubt it leaves a page
// alone: a page without the tag still plays, from the edge.
//
// It knows HTTP and HTML. It must not know Caddy, media, or what the script does.
package inject

import (
	"fmt"
	"hash/crc32"
	"html"
	"net/http"
	"net/url"
)

// An Injector adds a script tag to pages. It is safe for concurrent use.
type Injector struct {
	script  *url.URL
	src     string // the script's URL as an attribute value
	mark    mark
	blocked func(r *http.Request, directive, source string)
}

// New returns an Injector for the script at scriptURL, such as "/.peeredge/client.js".
func New(scriptURL string) *Injector {
	script, err := url.Parse(scriptURL)
	if err != nil {
		script = &url.URL{Path: scriptURL}
	}
	src := html.EscapeString(script.String())
	return &Injector{
		script: script,
		src:    src,
		// The mark depends on the URL, so that a new URL renews cached pages.
		mark: mark(fmt.Sprintf("-pe%08x", crc32.ChecksumIEEE([]byte(src)))),
	}
}

// Reporting returns an Injector that calls blocked for each page whose Content Security
// Policy keeps the script from running or from reaching its own site. It names the
// directive, and a source that would mend it if one can.
func (in *Injector) Reporting(blocked func(r *http.Request, directive, source string)) *Injector {
	reporting := *in
	reporting.blocked = blocked
	return &reporting
}

// Serve calls next and returns its error. If next answers with a page, the
// viewer receives it with the tag. If next writes nothing, neither does Serve.
//
// Serve panics with [http.ErrAbortHandler] when a page that it has begun to
// change turns out to be cut or corrupt, so that the viewer can tell.
func (in *Injector) Serve(w http.ResponseWriter, r *http.Request, next func(http.ResponseWriter, *http.Request) error) error {
	if !mayBePage(r) {
		return next(w, r)
	}
	res := &response{ResponseWriter: w, in: in, req: r}
	if header := res.translateConditions(); header != nil {
		// Caddy's placeholders hold on to r itself, so a copy of r would not do.
		original := r.Header
		r.Header = header
		defer func() { r.Header = original }()
	}
	defer res.close()

	err := next(res, r)
	if res.page != nil && !res.page.finish(err == nil) {
		panic(http.ErrAbortHandler)
	}
	return err
}

// tag returns the markup to insert. A nonce holds no character that needs escaping.
func (in *Injector) tag(nonce string) string {
	if nonce == "" {
		return `<script src="` + in.src + `"></script>`
	}
	return `<script src="` + in.src + `" nonce="` + nonce + `"></script>`
}

// scriptFor returns the URL from which the viewer of r would load the script.
func (in *Injector) scriptFor(r *http.Request) (site, script *url.URL) {
	site = &url.URL{Scheme: "http", Host: r.Host, Path: "/"}
	if r.TLS != nil || first(r.Header, "X-Forwarded-Proto") == "https" {
		site.Scheme = "https"
	}
	return site, site.ResolveReference(in.script)
}
