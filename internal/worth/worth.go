// Package worth says what a segment is worth keeping in a browser, by the utility of
// PROP (Guo, Chen and Zhang, 2006) or the peer reward of MP³ (Ding and Lan).
//
// It is pure logic with the clock passed in. It knows nothing of connections or
// messages, so that a simulator can run the same code as the tracker.
package worth

import (
	"errors"
	"math"
	"strconv"
	"strings"
	"time"
)

// Segment is what is known of one segment across all viewers.
type Segment struct {
	Record
	Size int64
	// Duration is how long it plays, or 0 if unknown.
	Duration time.Duration
	// Prefix is whether it is in the first seconds of an on-demand title.
	Prefix bool
	// Quality is on any scale where more is better. With 0, the logarithm of the
	// bitrate stands in.
	Quality float64
	// Copies is how many peers hold it, the asker included. 0 counts as 1.
	Copies int
}

// Formula is a way to value segments. The zero value is PROP's utility.
type Formula struct {
	reward  bool
	weights rewards
}

// Parse returns the formula "utility", which an empty name means too, or "reward".
// The latter may carry its weights of quality, use and latency, as in "reward:2:1:0.5".
func Parse(name string) (Formula, error) {
	switch name {
	case "", "utility":
		return Formula{}, nil
	case "reward":
		return Formula{true, rewards{1, 1, 1}}, nil
	}
	text, ok := strings.CutPrefix(name, "reward:")
	if !ok {
		return Formula{}, errors.New("want utility or reward")
	}
	f, fields := Formula{reward: true}, strings.Split(text, ":")
	valid := len(fields) == len(f.weights)
	for i := 0; valid && i < len(fields); i++ {
		weight, err := strconv.ParseFloat(fields[i], 64)
		f.weights[i], valid = weight, err == nil && weight >= 0 && weight <= 1e6
	}
	if !valid || f.weights == (rewards{}) {
		return Formula{}, errors.New("want three weights from 0 to a million, not all 0, such as reward:2:1:0.5")
	}
	return f, nil
}

// Appraise returns the worth of each segment, in order, and notes the segments in
// recent. A worth is finite and not negative, and is 0 for a segment without requests.
func (f Formula) Appraise(segments []Segment, recent *Extremes, at time.Time) []float64 {
	now := seconds(at)
	worths := make([]float64, len(segments))
	sample := bounds{}
	for i := range segments {
		if s := &segments[i]; s.requests > 0 {
			worths[i] = s.popularity(now)
			sample.include(boundsOf(s, worths[i]))
		}
	}
	all := recent.note(sample)
	for i := range segments {
		switch s := &segments[i]; {
		case s.requests == 0:
		case f.reward:
			worths[i] = reward(s, worths[i], f.weights, all)
		default:
			worths[i] = utility(s, worths[i], all)
		}
	}
	return worths
}

// margin widens the range of popularities by this factor at each end. Without it the
// hottest and the coldest segment are worth 0 even as the last copy, and so are all
// segments when they are equally popular.
const margin = 2

// utility is low for cold segments, and for hot ones that many hold.
func utility(s *Segment, p float64, all bounds) float64 {
	copies := float64(max(s.Copies, 1))
	return math.Log(margin*p/all.coldest) * math.Log(margin*all.hottest/p) / (copies * copies)
}

// rewards are MP³'s three terms: quality for the space, use, and start-up latency.
type rewards [3]float64

func reward(s *Segment, p float64, weights rewards, all bounds) float64 {
	sum := weights[0]*s.qualityPerByte()*p/all.quality + weights[1]*float64(s.requests)/all.requests
	if s.Prefix {
		sum += weights[2] * math.Exp(p/all.hottest-1)
	}
	return sum / float64(max(s.Copies, 1))
}

// smallBytes is a floor on sizes, without which an initialisation segment would
// dwarf the quality per byte of all others.
const smallBytes = 16 << 10

func (s *Segment) qualityPerByte() float64 {
	size, quality := float64(max(s.Size, smallBytes)), s.Quality
	if !(quality > 0) {
		quality = math.Log(2 + 8*size/s.playSeconds())
	}
	return min(max(quality, 1e-9), 1e9) / size
}
