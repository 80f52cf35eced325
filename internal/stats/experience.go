package stats

import (
	"slices"
	"strconv"
)

// A Group is one side of a rollout.
type Group uint8

// Viewers who share, and those whom the rollout leaves without peers.
const (
	WithPeers Group = iota
	Control
)

// Groups lists them all.
var Groups = [...]Group{WithPeers, Control}

func (g Group) String() string { return [...]string{"peers", "control"}[g] }

// A Measure is a count that each Group, each stream and each cohort has.
type Measure int

// The measures of viewers' experience.
const (
	// Starts counts first frames, and StartupMs sums the waits for them.
	Starts Measure = iota
	StartupMs
	PlayedMs
	StalledMs
	Stalls
	// PictureMs is the time played with a picture, and HeightMs that time by the picture's height.
	PictureMs
	HeightMs
	// FailedStarts, Freezes and PlayerErrors count the times that a viewer got stuck:
	// before its first frame, after it, and with an error on its media element.
	FailedStarts
	Freezes
	PlayerErrors
	firstOfStartups
	measures = firstOfStartups + Measure(len(StartupBoundsMs))
)

// StartupBoundsMs are the upper ends of the classes that starts are counted in. A
// longer wait counts as the last.
var StartupBoundsMs = [...]int64{100, 200, 300, 500, 750, 1000, 1500, 2000, 3000, 5000, 10_000, 30_000}

func measureNames(prefix string) []string {
	names := []string{
		"starts", "startupMs", "playedMs", "stalledMs", "stalls", "pictureMs", "heightMs", "failedStarts", "freezes", "playerErrors",
	}
	for _, bound := range StartupBoundsMs {
		names = append(names, "startsWithin"+strconv.FormatInt(bound, 10))
	}
	for i := range names {
		names[i] = prefix + "." + names[i]
	}
	return names
}

// Count returns g's count of m.
func (g Group) Count(m Measure) Count { return firstOfGroups + Count(g)*Count(measures) + Count(m) }

// Count returns the count of m for both groups together, which is kept for each stream.
func (m Measure) Count() Count { return firstOfMeasures + Count(m) }

// Measures holds a value for each Measure.
type Measures [measures]int64

// Measures returns those of g.
func (c Counts) Measures(g Group) Measures { return Measures(c[g.Count(0):]) }

// allMeasures returns those of both groups together.
func (c Counts) allMeasures() Measures { return Measures(c[firstOfMeasures:]) }

// Startups returns the starts in each class of [StartupBoundsMs].
func (m *Measures) Startups() []int64 { return m[firstOfStartups:] }

// Started enters one viewer's wait for its first frame.
func (m *Measures) Started(waitMs int64) {
	waitMs = min(waitMs, StartupBoundsMs[len(StartupBoundsMs)-1])
	class, _ := slices.BinarySearch(StartupBoundsMs[:], waitMs)
	m[Starts]++
	m[StartupMs] += waitMs
	m.Startups()[class]++
}

// Experienced counts what a viewer has reported, under its group, its stream and its cohorts.
func (s *Counters) Experienced(g Group, stream *Stream, cohorts Cohorts, report Measures) {
	for i, n := range report {
		s.Add(g.Count(Measure(i)), n)
		stream.Add(Measure(i).Count(), n)
		cohorts.Add(Measure(i).Count(), n)
	}
}

// startupWithin estimates the wait that this share of the starts did not exceed.
func (m *Measures) startupWithin(share float64) int64 {
	var all, below int64
	for _, n := range m.Startups() {
		all += n
	}
	rank := share * float64(all)
	for class, n := range m.Startups() {
		bound := StartupBoundsMs[class]
		if n > 0 && rank <= float64(n) {
			return below + int64(rank/float64(n)*float64(bound-below))
		}
		rank, below = rank-float64(n), bound
	}
	return 0
}

// Experience is what some browsers have reported. See [Measure].
type Experience struct {
	Starts          int64   `json:"starts"`
	StartupMedianMs int64   `json:"startupMedianMs"`
	StartupP95Ms    int64   `json:"startupP95Ms"`
	PlayedSeconds   float64 `json:"playedSeconds"`
	StalledSeconds  float64 `json:"stalledSeconds"`
	Stalls          int64   `json:"stalls"`
	StallRatio      float64 `json:"stallRatio"`
	MeanHeight      float64 `json:"meanHeight"`
	FailedStarts    int64   `json:"failedStarts"`
	Freezes         int64   `json:"freezes"`
	PlayerErrors    int64   `json:"playerErrors"`
}

func experienceOf(m Measures) Experience {
	return Experience{
		Starts: m[Starts], StartupMedianMs: m.startupWithin(0.5), StartupP95Ms: m.startupWithin(0.95),
		PlayedSeconds: float64(m[PlayedMs]) / 1000, StalledSeconds: float64(m[StalledMs]) / 1000,
		Stalls: m[Stalls], StallRatio: ratio(m[StalledMs], m[PlayedMs]+m[StalledMs]), MeanHeight: ratio(m[HeightMs], m[PictureMs]),
		FailedStarts: m[FailedStarts], Freezes: m[Freezes], PlayerErrors: m[PlayerErrors],
	}
}
