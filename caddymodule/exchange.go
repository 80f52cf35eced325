package caddymodule

import (
	"context"
	"errors"
	"net/http"
	"strings"

	"github.com/caddyserver/caddy/v2/modules/caddyhttp"

	"github.com/peeredge/peeredge/internal/edge"
	"github.com/peeredge/peeredge/internal/wire"
)

// A viewer behind a cache asks for a ticket at a URL of its own: see [wire.Exchange].
// This file answers by sending the segment's request through the whole server, so that
// it meets every matcher and guard that the segment meets.

// A replay is that request. It takes the reply's header, and no body.
type replay struct {
	header http.Header
	status int
	// edge is the one that the request reached, if any, and request is as it arrived there.
	edge    *edge.Edge
	request *http.Request
}

type replayKey struct{}

var errNoBody = errors.New("peeredge: a request for a ticket reads no body")

func (p *replay) Header() http.Header { return p.header }

func (p *replay) WriteHeader(status int) {
	if p.status == 0 && status >= http.StatusOK {
		p.status = status
	}
}

func (p *replay) Write(body []byte) (int, error) {
	if p.WriteHeader(http.StatusOK); p.edge != nil || p.status >= http.StatusMultipleChoices {
		return len(body), nil
	}
	return 0, errNoBody
}

// Flush is there because a guard that proxies may call it.
func (*replay) Flush() {}

func (p *replay) run(server http.Handler, r *http.Request) {
	defer func() {
		// A proxy panics when its body is refused.
		if cause := recover(); cause != nil && cause != http.ErrAbortHandler { //nolint:errorlint // it is thrown bare
			panic(cause)
		}
	}()
	server.ServeHTTP(p, r.WithContext(context.WithValue(r.Context(), replayKey{}, p)))
}

// arrive returns the request that the edge is to serve. The guards have seen a GET, as
// they do for the segment, but a ticket needs only a HEAD. A manifest is there to be read.
func (p *replay) arrive(e *edge.Edge, r edge.Request) *http.Request {
	caddyhttp.SetVar(r.Context(), caddyhttp.LogSkipVar, true) // the exchange itself is logged
	p.edge, p.request = e, r.Request
	if segment, _ := e.Names(r); segment && r.Method == http.MethodGet {
		p.request = r.WithContext(r.Context())
		p.request.Method = http.MethodHead
	}
	return p.request
}

// serveExchange reports false if the request is no exchange.
func (h *Handler) serveExchange(w http.ResponseWriter, request edge.Request) bool {
	x, ok := wire.ParseExchange(request.Asked)
	if !ok || h.peers == nil || h.server == nil {
		return false
	}
	segment := request.Clone(request.Context())
	segment.URL, segment.RequestURI, segment.Body, segment.ContentLength = x.Segment, x.Segment.RequestURI(), http.NoBody, 0
	if segment.Header.Del("Range"); x.Range != "" {
		segment.Header.Set("Range", "bytes="+x.Range)
	}
	request.Request, request.Asked = segment, x.Segment
	if segment.Method == http.MethodHead {
		segment.Method = http.MethodGet
	}
	// Anything else could have effects, and would get past a CDN's rule for its URL.
	harmless := segment.Method == http.MethodGet || segment.Method == http.MethodOptions
	p := &replay{header: http.Header{}, status: http.StatusNotFound}
	if isSegment, isManifest := h.edge.Names(request); harmless && (isSegment || isManifest) {
		p.status = 0
		p.run(h.server, segment)
	}
	p.answer(overheadWriter{w, h.app.stats.Other()}, x)
	return true
}

// answer passes on the verdict and the CORS of the segment's reply, and nothing that a cache could take for media.
func (p *replay) answer(w http.ResponseWriter, x wire.Exchange) {
	header := w.Header()
	for name, values := range p.header {
		forScript := strings.HasPrefix(name, "Peeredge-") && name != wire.TicketHeader
		if forScript || strings.HasPrefix(name, "Access-Control-") {
			header[name] = values
		}
	}
	header.Set("Cache-Control", "no-store")
	header.Del("Cdn-Cache-Control")
	if p.status >= http.StatusBadRequest {
		w.WriteHeader(p.status)
		return
	}
	if p.edge != nil && p.status < http.StatusMultipleChoices {
		if ticket := p.edge.Exchange(x, p.request, p.header); ticket != "" {
			header.Set(wire.TicketHeader, ticket)
		}
	}
	w.WriteHeader(http.StatusNoContent)
}
