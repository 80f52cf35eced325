package rehearsal

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/dustin/go-humanize"

	"github.com/peeredge/peeredge/internal/cause"
	"github.com/peeredge/peeredge/internal/peer/site"
	"github.com/peeredge/peeredge/internal/wire"
)

// Report is a rehearsal's figures. It has Media or Tracker, by the mode.
type Report struct {
	Viewers int     `json:"viewers"`
	Seconds float64 `json:"seconds"`
	// Steady says that the steady part has begun: the last three quarters of the time after the ramp.
	Steady bool `json:"steady"`
	// Connected counts the viewers that have a connection to the tracker.
	Connected int `json:"connected"`
	// Links counts each link once.
	Links int `json:"links"`
	*Media
	*Tracker
	// Troubles counts refusals, complaints and failed requests, by name.
	Troubles map[string]int `json:"troubles"`
}

// Media is what viewers that play have met with.
type Media struct {
	// Offload is 1 − (EdgeBytes + TURNBytes) ÷ MediaBytes. SteadyOffload is the
	// same for the steady part. Each is nil if nothing was played.
	Offload       *float64 `json:"offload"`
	SteadyOffload *float64 `json:"steadyOffload"`
	// MediaBytes went to players, and PeerBytes of them came from peers.
	MediaBytes int64 `json:"mediaBytes"`
	PeerBytes  int64 `json:"peerBytes"`
	// EdgeBytes is all that the edge sent: media, manifests, the tracker's messages, headers and TLS.
	EdgeBytes int64 `json:"edgeBytes"`
	TURNBytes int64 `json:"turnBytes"`
	// Started counts the viewers whose playback began.
	Started        int         `json:"started"`
	StartUp        Percentiles `json:"startUpMs"`
	Stalls         int         `json:"stalls"`
	StalledViewers int         `json:"stalledViewers"`
	StalledSeconds float64     `json:"stalledSeconds"`
	// Skipped counts the segments that a viewer could not get, and played on without.
	Skipped int64 `json:"skipped"`
}

// Tracker is what tracker-only viewers have met with.
type Tracker struct {
	// Lookups were answered in the steady part, and took Lookup.
	Lookups int64       `json:"lookups"`
	Lookup  Percentiles `json:"lookupMs"`
	// Sent and Received count all messages.
	Sent         int64 `json:"sent"`
	Received     int64 `json:"received"`
	Appointments int64 `json:"appointments"`
	// Fetched counts the segments that the edge served meanwhile, one of each.
	Fetched int64 `json:"fetched"`
}

func offload(edgeBytes, mediaBytes int64) *float64 {
	if mediaBytes == 0 {
		return nil
	}
	return new(1 - float64(edgeBytes)/float64(mediaBytes))
}

func percent(share *float64) string {
	if share == nil {
		return "–"
	}
	return fmt.Sprintf("%.1f%%", 100**share)
}

// Line is the report as one line of progress.
func (r Report) Line() string {
	line := fmt.Sprintf("%4.0f s  %d viewers, %d connected, %d links", r.Seconds, r.Viewers, r.Connected, r.Links)
	if r.Media != nil {
		line += fmt.Sprintf(", offload %s, %d stalls", percent(r.Offload), r.Stalls)
	} else {
		line += fmt.Sprintf(", %d messages", r.Sent+r.Received)
	}
	troubles := 0
	for _, n := range r.Troubles {
		troubles += n
	}
	if troubles > 0 {
		line += fmt.Sprintf(", %d troubles", troubles)
	}
	return line
}

// cures are for the troubles that a rehearsal brings on itself.
var cures = map[string]string{
	string(wire.AddressFull): ": raise connections_per_address in the site's limits, since these viewers share one address",
	string(wire.TrackerFull): ": raise connections in the site's limits, or add an edge",
	string(wire.Unreachable): ": links did not open; let UDP through, or give --bind an address of this machine",
	syscall.EMFILE.Error():   ": raise this shell's limit, with ulimit -n",
	overloaded:               ": stalls and times may be its own; use fewer --viewers, or more machines",
}

// explain gives the dashboard's words for a trouble that is one of its causes.
func explain(c cause.Cause) string {
	switch c {
	case cause.None:
		return ""
	case cause.Unknown:
		return ": viewers shared nothing, and cannot tell why. The site's dashboard and log name the cause."
	default:
		return ": " + strings.Join(append([]string{c.Explanation()}, c.Cures()...), " ")
	}
}

// noteSilence makes it a trouble if viewers who play so many renditions could have shared, and did not.
func (r *Report) noteSilence(renditions int) {
	if r.Media == nil || len(r.Troubles) > 0 || r.Viewers <= renditions {
		return
	}
	var lost cause.Bytes
	lost[cause.Unknown] = max(r.MediaBytes/int64(r.Viewers)*int64(r.Viewers-renditions)-r.PeerBytes, 0)
	if lost.SharesNothing(r.MediaBytes, r.PeerBytes) {
		r.Troubles[cause.Unknown.String()] = 1
	}
}

// String is the report as a table.
func (r Report) String() string {
	var b strings.Builder
	row := func(name, format string, args ...any) {
		fmt.Fprintf(&b, "%-10s %s\n", name, fmt.Sprintf(format, args...))
	}
	size := func(n int64) string { return humanize.IBytes(uint64(n)) }
	row("Viewers", "%d for %.0f s; at the end %d connected, with %d links", r.Viewers, r.Seconds, r.Connected, r.Links)
	if r.Media != nil {
		row("Offload", "%s in all, %s in the steady part", percent(r.Offload), percent(r.SteadyOffload))
		row("Bytes", "%s played, %s of it from peers; %s from the edge, %s through TURN", size(r.MediaBytes), size(r.PeerBytes), size(r.EdgeBytes), size(r.TURNBytes))
		row("Stalls", "%d, of %d viewers, for %.1f s in all; %d segments skipped", r.Stalls, r.StalledViewers, r.StalledSeconds, r.Skipped)
		row("Start-up", "%s; %d never started", r.StartUp, r.Viewers-r.Started)
	} else {
		row("Lookups", "%d in the steady part: %s", r.Lookups, r.Lookup)
		row("Messages", "%d sent, %d received, %d of them appointments", r.Sent, r.Received, r.Appointments)
		row("Segments", "%d served by the edge meanwhile", r.Fetched)
	}
	if len(r.Troubles) == 0 {
		row("Troubles", "none")
	}
	name := "Troubles"
	for _, trouble := range slices.Sorted(maps.Keys(r.Troubles)) {
		row(name, "%d × %q%s", r.Troubles[trouble], trouble, cmp.Or(cures[trouble], explain(cause.Named(trouble))))
		name = ""
	}
	return b.String()
}

// troubles counts what went wrong, under a bounded number of names.
type troubles struct {
	mu     sync.Mutex
	counts map[string]int
}

func (t *troubles) count(name string) {
	const maxNames, maxLength = 32, 120
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.counts == nil {
		t.counts = map[string]int{}
	}
	if name = name[:min(len(name), maxLength)]; t.counts[name] == 0 && len(t.counts) >= maxNames {
		name = "other"
	}
	t.counts[name]++
}

// fail counts an error by its innermost cause, which is the same for all URLs.
func (t *troubles) fail(ctx context.Context, err error) {
	if ctx.Err() != nil {
		return
	}
	if closed, ok := errors.AsType[*site.ClosedError](err); ok {
		t.count(string(closed.Reason))
		return
	}
	if status, ok := errors.AsType[*site.StatusError](err); ok {
		t.count(fmt.Sprintf("HTTP %d", status.Code))
		return
	}
	for errors.Unwrap(err) != nil {
		err = errors.Unwrap(err)
	}
	t.count(err.Error())
}

func (t *troubles) addTo(r *Report) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for name, n := range t.counts {
		r.Troubles[name] += n
	}
}
