package tracker

import (
	"io"
	"net/http"
	"time"

	"github.com/peeredge/peeredge/internal/stats"
	"github.com/peeredge/peeredge/internal/wire"
	"github.com/peeredge/peeredge/tracker/internal/credit"
	"github.com/peeredge/peeredge/tracker/internal/network"
)

const maxReportBytes = 2 << 10

// ServeReport takes a viewer's report on its playback. Viewers in the control group
// have no connection to send it on.
func (t *Tracker) ServeReport(w http.ResponseWriter, r *http.Request, v Viewer) {
	if r.Method != http.MethodPost {
		w.Header().Set("Allow", http.MethodPost)
		http.Error(w, "peeredge: want a POST", http.StatusMethodNotAllowed)
		return
	}
	text, _ := io.ReadAll(io.LimitReader(r.Body, maxReportBytes)) // what is cut off does not decode
	m, _ := wire.DecodeFromViewer(text)
	if received, ok := m.(*wire.Received); ok {
		t.receivedByControl(r, v, received)
		w.WriteHeader(http.StatusNoContent)
		return
	}
	report, ok := m.(*wire.Experience)
	if !ok {
		http.Error(w, "peeredge: want an experience message; see docs/protocol.md", http.StatusBadRequest)
		return
	}
	who := v.counted(r)
	from := credit.Reporter{Address: network.Subscriber(v.Addr), Cohorts: t.stats.CohortsOf(who)}
	if report.Control {
		from.Group = stats.Control
	}
	var refusal wire.Reason
	if from.Stream, refusal = t.streamReportedOn(v.Site, who, report); refusal != "" {
		t.stats.Refused(string(refusal))
	} else if !report.Control || v.ControlPercent > 0 {
		t.ledger.CountExperience(from, report)
	}
	// A page could do nothing about a refusal, and its console would show it as an error.
	w.WriteHeader(http.StatusNoContent)
}

// streamReportedOn returns the stream of a live ticket, or else the one that the edge
// has lately served this viewer. Either shows that the viewer has passed the site's guards.
func (t *Tracker) streamReportedOn(site string, who stats.Viewer, report *wire.Experience) (*stats.Stream, wire.Reason) {
	now := time.Now()
	visited := t.stats.Visited(who, now)
	tk, genuine := t.keys.Verify(site, report.Ticket)
	isLive := genuine && now.Before(tk.Expires)
	// The ticket of a viewer who cannot start is for what it watched before.
	if isLive && (visited == nil || report.Stuck != wire.StuckStarting) {
		if stream := t.accountant.streamOf(tk.Grant); visited == nil || stream != t.stats.Other() {
			return stream, ""
		}
	}
	switch {
	case visited != nil:
		return visited, ""
	case report.Ticket == "":
		return nil, wire.NoTicket
	case genuine:
		return nil, wire.ExpiredTicket
	}
	return nil, wire.BadTicket
}

// counted returns v as the figures know it.
func (v Viewer) counted(r *http.Request) stats.Viewer {
	return stats.Viewer{Address: v.Addr, UserAgent: r.UserAgent(), Scope: v.Scope.Number(v.Addr)}
}
