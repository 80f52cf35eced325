package edge

import (
	"crypto/tls"
	"net/http"
	"strings"
	"sync"
)

// headerSet holds the request headers that are known to carry no credential.
type headerSet map[string]bool

var usualHeaders = newHeaderSet(nil)

func newHeaderSet(more []string) headerSet {
	set := headerSet{}
	for _, name := range append(strings.Fields(`
		Accept Accept-Charset Accept-Encoding Accept-Language Cache-Control Pragma Priority
		Range If-Range If-Match If-None-Match If-Modified-Since If-Unmodified-Since
		Connection Keep-Alive TE Content-Length Early-Data Upgrade-Insecure-Requests
		Origin Referer User-Agent DNT Save-Data Sec-GPC Sec-Purpose Icy-MetaData
		Via CDN-Loop Forwarded X-Forwarded-For X-Forwarded-Host X-Forwarded-Port X-Forwarded-Proto X-Real-IP
		X-Playback-Session-Id X-Request-Id Traceparent Tracestate`), more...) {
		set[http.CanonicalHeaderKey(name)] = true
	}
	return set
}

func (s headerSet) has(name string) bool {
	return s[name] || strings.HasPrefix(name, "Sec-Fetch-") || strings.HasPrefix(name, "Sec-Ch-") || strings.HasPrefix(name, "Cmcd-")
}

// credentials reports whether r carries anything by which an origin may know its viewer.
func (s headerSet) credentials(r *http.Request) bool {
	for name := range r.Header {
		if !s.has(name) {
			return true
		}
	}
	return r.TLS != nil && len(r.TLS.PeerCertificates) > 0
}

// only returns the part of h that is in the set.
func (s headerSet) only(h http.Header) http.Header {
	kept := h.Clone()
	for name := range kept {
		if !s.has(name) {
			delete(kept, name)
		}
	}
	return kept
}

// anonymous returns a copy of a detached request without its credentials.
func (s headerSet) anonymous(r *http.Request) *http.Request {
	bare := *r
	bare.Header, bare.TLS = s.only(r.Header), withoutCertificate(r.TLS)
	return &bare
}

func withoutCertificate(state *tls.ConnectionState) *tls.ConnectionState {
	if state == nil || state.PeerCertificates == nil {
		return state
	}
	bare := *state
	bare.PeerCertificates, bare.VerifiedChains = nil, nil
	return &bare
}

// isIdentity reports whether a placeholder says who the viewer is.
func isIdentity(placeholder string) bool { return strings.HasPrefix(placeholder, "http.auth.") }

// A lender gives fetches the placeholders of a viewer's request. The request may
// be read only while the edge is serving it; after that, what was lent remains.
type lender struct {
	server Server

	mu      sync.Mutex
	request *http.Request
	values  map[string]string
}

func (l *lender) lend(name string) (string, bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	value, ok := l.values[name]
	if !ok && l.request != nil {
		if value, ok = l.server.Placeholder(l.request, name); ok {
			if l.values == nil {
				l.values = map[string]string{}
			}
			l.values[name] = value
		}
	}
	return value, ok
}

// reserve keeps placeholders for a fetch that may start after the request has ended.
func (l *lender) reserve(names []string) {
	for _, name := range names {
		l.lend(name)
	}
}

func (l *lender) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.request = nil
}
