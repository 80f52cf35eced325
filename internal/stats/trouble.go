package stats

import (
	"fmt"
	"strings"
	"time"
)

// A Symptom is what is wrong with a stream.
type Symptom string

// The symptoms. A stream has only the first of them that applies.
const (
	StuckViewers  Symptom = "stuck"
	FailedPlays   Symptom = "failures"
	FrequentStall Symptom = "stalls"
	SlowStart     Symptom = "slow-start"
	FailingOrigin Symptom = "origin-errors"
	SlowOrigin    Symptom = "slow-origin"
)

// Symptoms lists them all, the worst first.
var Symptoms = [...]Symptom{StuckViewers, FailedPlays, FrequentStall, SlowStart, FailingOrigin, SlowOrigin}

// What counts as trouble. A large audience always has somebody on a bad line, so most are shares.
const (
	stuckShare       = 0.02
	failureShare     = 0.05
	stallShare       = 0.01
	leastStalled     = time.Second
	slowStartup      = 4 * time.Second
	originErrorShare = 0.05
	// leastFetches have to fail or be slow, so that one mishap raises nothing.
	leastFetches = 3
	// An origin that is less than tightSpeed times as fast as playback leaves no room for a slow segment.
	tightSpeed = 1.25
	longDelay  = time.Second
)

// A Diagnosis is a symptom, and whether the origin is to blame for it.
type Diagnosis struct {
	Symptom  Symptom
	ByOrigin bool
}

// Trouble says what is wrong with a stream, and why.
type Trouble struct {
	Symptom Symptom `json:"symptom"`
	// Cause is FailingOrigin or SlowOrigin, or empty if the origin is not to blame.
	Cause Symptom `json:"cause,omitempty"`
	// Now says that it shows in the live range. If not, it shows in the range of the report.
	Now      bool   `json:"now"`
	Title    string `json:"title"`
	Evidence string `json:"evidence"`
	Why      string `json:"why"`
}

// Health says how a stream's viewers and its origin fare.
type Health struct {
	// StuckViewers have now waited over 10 s for a picture, or their player has failed.
	StuckViewers int        `json:"stuckViewers"`
	Experience   Experience `json:"experience"`
	Origin       Origin     `json:"origin"`
	Trouble      *Trouble   `json:"trouble,omitempty"`
}

// healthOf judges a stream on all edges. What is wrong now comes first, since a long
// range would hide it.
func healthOf(name string, r Range, edges []*statement, now time.Time) Health {
	total, live := newCounts(), newCounts()
	var viewers, stuck int
	for _, d := range edges {
		own := d.Streams[name]
		if own == nil || d.At.Unix() < grids[r].first(now) {
			continue
		}
		if total.add(own.Totals[r]); d.up(now) {
			live.add(own.Totals[Live])
			viewers, stuck = viewers+own.Viewers, stuck+own.StuckViewers
		}
	}
	over := func(c Counts) Health {
		return Health{StuckViewers: stuck, Experience: experienceOf(c.allMeasures()), Origin: originOf(c)}
	}
	h := over(total)
	if h.Trouble = over(live).diagnose(viewers); h.Trouble != nil {
		h.Trouble.Now = true
	} else {
		h.Trouble = h.diagnose(viewers)
	}
	return h
}

// eventful says that the stream is worth a row even if nothing of it was played.
func (h Health) eventful() bool {
	return h.StuckViewers > 0 || h.Origin.Errors > 0 || h.Experience != Experience{}
}

// trouble counts this edge's viewers who are stuck now, and its streams that are in trouble now.
func (d *statement) trouble() (stuck int, streams map[Diagnosis]int) {
	streams = map[Diagnosis]int{}
	for name, own := range d.Streams {
		stuck += own.StuckViewers
		if t := healthOf(name, Live, []*statement{d}, d.At).Trouble; t != nil {
			streams[Diagnosis{t.Symptom, t.Cause != ""}]++
		}
	}
	return stuck, streams
}

// diagnose returns nil if nothing is wrong.
func (h Health) diagnose(viewers int) *Trouble {
	t := h.viewersTrouble(viewers)
	cause, why := h.Origin.fault()
	if t != nil {
		t.Cause, t.Why = cause, why
		return t
	}
	// Prefetch can hide a slow origin, so viewers who play well have the last word.
	unheard := h.Experience.PlayedSeconds == 0
	switch {
	case cause == FailingOrigin:
		return &Trouble{Symptom: cause, Cause: cause, Title: "The origin fails", Evidence: "No viewer has reported harm from it.", Why: why}
	case cause == SlowOrigin && unheard && h.Origin.TimedSegments >= leastFetches && h.Origin.Speed < 1:
		return &Trouble{Symptom: cause, Cause: cause, Title: "The origin is slow", Evidence: "No viewer has reported on playback.", Why: why}
	}
	return nil
}

func (h Health) viewersTrouble(viewers int) *Trouble {
	e := h.Experience
	failures, plays := e.FailedStarts+e.Freezes+e.PlayerErrors, max(e.Starts+e.FailedStarts, int64(viewers))
	switch {
	case h.StuckViewers > 0 && float64(h.StuckViewers) >= stuckShare*float64(viewers):
		return &Trouble{Symptom: StuckViewers, Title: "Viewers are stuck", Evidence: fmt.Sprintf(
			"Playback has failed, or stood still for over 10 s, for %s.", amount(int64(h.StuckViewers), "viewer"))}
	case failures > 0 && float64(failures) >= failureShare*float64(plays):
		return &Trouble{Symptom: FailedPlays, Title: "Viewers got stuck", Evidence: "Viewers reported " + listOf(
			tally{e.FailedStarts, "start", " of over 10 s"}, tally{e.Freezes, "stall", " of over 10 s"}, tally{e.PlayerErrors, "player error", ""}) + "."}
	case e.StallRatio > stallShare && e.StalledSeconds >= leastStalled.Seconds():
		return &Trouble{Symptom: FrequentStall, Title: "Playback stalls often", Evidence: fmt.Sprintf(
			"Viewers were stalled for %.0f%% of the time, in %s.", 100*e.StallRatio, amount(e.Stalls, "stall"))}
	case e.StartupMedianMs > slowStartup.Milliseconds():
		return &Trouble{Symptom: SlowStart, Title: "Start-up is slow", Evidence: fmt.Sprintf(
			"The median wait for the first frame is %.1f s.", float64(e.StartupMedianMs)/1000)}
	}
	return nil
}

// fault says whether the origin would explain viewers' trouble, and how.
func (o Origin) fault() (Symptom, string) {
	switch {
	case o.Errors >= leastFetches && ratio(o.Errors, o.Requests) >= originErrorShare:
		return FailingOrigin, fmt.Sprintf("The origin failed %d of %d requests: %s. See the origin's log.", o.Errors, o.Requests, listOf(
			tally{o.Failed, "server error", ""}, tally{o.Missing, "listed file", " not found"},
			tally{o.Unanswered, "request", " not answered"}, tally{o.Cut, "download", " cut short"}))
	case o.TimedSegments > 0 && o.Speed < tightSpeed:
		return SlowOrigin, fmt.Sprintf("The origin delivers segments at %s, and they play at %s. It takes %.1f s to begin a reply. "+
			"Speed up the origin or the link to it, or add a lower rendition.", bitrate(o.BitsPerSecond), bitrate(o.Bitrate), o.DelayMs/1000)
	case o.DelayMs > float64(longDelay.Milliseconds()):
		return SlowOrigin, fmt.Sprintf("The origin takes %.1f s to begin a reply. Check its load, and its distance from the edge.", o.DelayMs/1000)
	case o.Requests == 0:
		return "", "The edge has finished no request to the origin in this time. Check that the origin answers, and then the edge's bandwidth and the page's player."
	}
	return "", "The origin keeps up. Check the edge's bandwidth, the encoder and the page's player, and whether one kind of browser fares worse."
}

func bitrate(bitsPerSecond float64) string {
	if bitsPerSecond < 1e6 {
		return fmt.Sprintf("%.0f kbit/s", bitsPerSecond/1e3)
	}
	return fmt.Sprintf("%.1f Mbit/s", bitsPerSecond/1e6)
}

func amount(n int64, thing string) string {
	if n != 1 {
		thing += "s"
	}
	return fmt.Sprint(n, " ", thing)
}

// A tally is so many things, and what is said of them.
type tally struct {
	n           int64
	thing, said string
}

// listOf leaves out those of which there are none.
func listOf(tallies ...tally) string {
	var parts []string
	for _, t := range tallies {
		if t.n > 0 {
			parts = append(parts, amount(t.n, t.thing)+t.said)
		}
	}
	return strings.Join(parts, ", ")
}
