package web

import (
	"bytes"
	"crypto/rand"
	_ "embed"
	"html/template"
	"net/http"
	"net/url"
	"strings"
	"sync"
)

var (
	//go:embed watch/index.html
	watchMarkup string
	//go:embed dist/watch.js
	watchScriptSource []byte
	//go:embed dist/watch.css
	watchStyleSource []byte

	// These are files of their own, because a site's policy may forbid inline code.
	watchScript = sync.OnceValue(func() script { return newScript(watchScriptSource) })
	watchStyle  = sync.OnceValue(func() script {
		style := newScript(watchStyleSource)
		style.contentType = "text/css; charset=utf-8"
		return style
	})

	watchTemplate = sync.OnceValue(func() *template.Template { return template.Must(template.New("").Parse(watchMarkup)) })
)

// A WatchPage plays one of a site's streams. It tells nothing about the site's files:
// the viewer's browser asks for the stream, and meets the site's guards as on any page.
type WatchPage struct {
	// LoaderURL is that of client.js, or empty if viewers do not share.
	LoaderURL string
	// PlayerURL is that of hls.js, or empty if the site has none.
	PlayerURL string
	// PageOrigins are the only other origins that may frame the page. Without them, any may.
	PageOrigins []string
}

// Serve answers r. The query is that of the URL before any rewrite.
func (p WatchPage) Serve(w http.ResponseWriter, r *http.Request, query string) {
	h := w.Header()
	if refuseUnlessRead(w, r) {
		return
	}
	src, problem := watchSource(query)
	nonce := rand.Text()
	var page bytes.Buffer
	err := watchTemplate().Execute(&page, map[string]any{
		"Page": p, "Src": src, "Title": titleOf(src), "Problem": problem, "Nonce": nonce,
		"ScriptVersion": watchScript().version, "StyleVersion": watchStyle().version,
	})
	if err != nil {
		http.Error(w, "peeredge: "+err.Error(), http.StatusInternalServerError)
		return
	}
	h["Content-Security-Policy"] = append([]string{p.policy(nonce, h)}, framingPolicies(h)...)
	h.Set("Content-Type", "text/html; charset=utf-8")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("X-Robots-Tag", "noindex")
	// The address may hold a token, which no other host is to see.
	if h.Get("Referrer-Policy") == "" {
		h.Set("Referrer-Policy", "strict-origin-when-cross-origin")
	}
	h.Set("Cache-Control", "private, no-cache")
	status := http.StatusOK
	if problem != nil {
		status = http.StatusBadRequest
	}
	w.WriteHeader(status)
	_, _ = w.Write(page.Bytes()) // it fails only if the viewer has left
}

// policy lets the page connect anywhere, because a site's playlist may name segments
// and keys on other hosts.
func (p WatchPage) policy(nonce string, site http.Header) string {
	policy := "default-src 'none'; script-src 'nonce-" + nonce + "'; style-src 'nonce-" + nonce + "'; img-src data:; " +
		"connect-src * ws: wss: data:; media-src * blob: data:; worker-src blob:; base-uri 'none'; form-action 'self'"
	// Browsers ignore X-Frame-Options beside frame-ancestors.
	if len(p.PageOrigins) > 0 && site.Get("X-Frame-Options") == "" {
		policy += "; frame-ancestors 'self' " + strings.Join(p.PageOrigins, " ")
	}
	return policy
}

// framingPolicies returns what the site's own policies say about frames. The rest of
// them was written for other pages.
func framingPolicies(site http.Header) (policies []string) {
	all := strings.Join(site.Values("Content-Security-Policy"), ";")
	for directive := range strings.FieldsFuncSeq(all, func(r rune) bool { return r == ';' || r == ',' }) {
		if directive = strings.TrimSpace(directive); strings.HasPrefix(strings.ToLower(directive), "frame-ancestors") {
			policies = append(policies, directive)
		}
	}
	return policies
}

// titleOf leaves out the query, which may hold a token.
func titleOf(src string) string {
	escaped, _, _ := strings.Cut(src, "?")
	name, _ := url.PathUnescape(escaped) // watchSource has escaped it
	return strings.ToValidUTF8(strings.TrimPrefix(name, "/"), "\ufffd")
}
