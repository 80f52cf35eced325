package report

import (
	"net/http"

	"github.com/peeredge/peeredge/internal/edge/cache"
	"github.com/peeredge/peeredge/internal/stats"
)

// noteViewer returns the cohorts of a request's viewer. Unless the viewer was turned
// away, it may from now on report on this stream without a ticket.
func (r *Reporter) noteViewer(v *cache.ViewerRequest, stream *stats.Stream, status int) stats.Cohorts {
	if r.Identify == nil {
		return stats.Cohorts{}
	}
	viewer := r.Identify(v.Viewer.Request)
	if status < http.StatusBadRequest || status >= http.StatusInternalServerError {
		r.stats.Visit(viewer, stream, v.Now)
	}
	return r.stats.CohortsOf(viewer)
}
