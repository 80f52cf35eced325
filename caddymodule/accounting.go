package caddymodule

import (
	"net/http"

	"github.com/caddyserver/caddy/v2"

	"github.com/peeredge/peeredge/internal/edge"
	"github.com/peeredge/peeredge/internal/stats"
)

// summarise defines the placeholders of a request for media.
func summarise(r *http.Request, s edge.Summary) {
	replacer, ok := r.Context().Value(caddy.ReplacerCtxKey).(*caddy.Replacer)
	if !ok {
		return
	}
	replacer.Map(func(name string) (any, bool) {
		switch name {
		case "http.peeredge.cache":
			return s.Outcome.String(), true
		case "http.peeredge.kind":
			return s.Kind, true
		case "http.peeredge.stream":
			return s.Stream, true
		}
		return nil, false
	})
}

// identify says who made a request for media, as the tracker says it of a report.
func (h *Handler) identify(r *http.Request) stats.Viewer {
	address := clientAddress(r)
	return stats.Viewer{Address: address, UserAgent: r.UserAgent(), Scope: h.viewer.Scope.Number(address)}
}

// overheadWriter counts a reply that the edge sends for its own sake.
type overheadWriter struct {
	http.ResponseWriter
	stream *stats.Stream
}

func (w overheadWriter) WriteHeader(status int) {
	const usualHeaderBytes = 200
	w.stream.Add(stats.OverheadBytes, usualHeaderBytes)
	w.ResponseWriter.WriteHeader(status)
}

func (w overheadWriter) Write(p []byte) (int, error) {
	n, err := w.ResponseWriter.Write(p)
	w.stream.Add(stats.OverheadBytes, int64(n))
	return n, err
}
