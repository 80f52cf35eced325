package worth

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"
)

var now = time.Unix(1_800_000_000, 0)

// asked returns a segment with ten requests at the given gap, the last of them now.
func asked(gap time.Duration, copies int) Segment {
	s := Segment{Size: 1 << 20, Duration: time.Second, Copies: copies}
	for i := 9; i >= 0; i-- {
		s.Add(now.Add(-time.Duration(i) * gap))
	}
	return s
}

func appraise(t *testing.T, name string, segments ...Segment) []float64 {
	t.Helper()
	f, err := Parse(name)
	if err != nil {
		t.Fatal(err)
	}
	return f.Appraise(segments, &Extremes{}, now)
}

func near(got, want float64) bool { return math.Abs(got-want) <= 1e-9*want }

func TestPopularityIsThePapersRateAndFallsWhenIdle(t *testing.T) {
	s := asked(10*time.Second, 1)
	for idle, want := range map[float64]float64{0: 10.0 / 90, 9: 10.0 / 90, 90: 1.0 / 90} {
		if got := s.popularity(seconds(now) + idle); !near(got, want) {
			t.Errorf("idle for %v s: p = %v, want %v", idle, got, want)
		}
	}
}

func TestARecordFollowsARiseInPopularity(t *testing.T) {
	s := asked(time.Hour, 1)
	for i := range 3000 {
		s.Add(now.Add(time.Duration(i) * time.Second))
	}
	if p := s.popularity(s.last); p < 0.9 || p > 1.1 {
		t.Errorf("p = %v after 3,000 requests a second apart, want about 1", p)
	}
}

func TestUtilityPrefersMiddlingPopularityAndFewCopies(t *testing.T) {
	w := appraise(t, "", asked(10*time.Second, 1), asked(100*time.Second, 1), asked(1000*time.Second, 1), asked(100*time.Second, 3))
	end, middle := math.Log(2)*math.Log(200), math.Log(20)*math.Log(20)
	for i, want := range []float64{end, middle, end, middle / 9} {
		if !near(w[i], want) {
			t.Errorf("segment %d is worth %v, want %v", i, w[i], want)
		}
	}
}

func TestCopiesDecideAmongEquallyPopularSegments(t *testing.T) {
	for _, name := range []string{"utility", "reward"} {
		if w := appraise(t, name, asked(time.Minute, 1), asked(time.Minute, 2), Segment{}); !(w[0] > w[1] && w[1] > 0 && w[2] == 0) {
			t.Errorf("%s: one copy, two copies and an unknown segment are worth %v", name, w)
		}
	}
}

func TestRewardWeighsQualityUseAndPrefix(t *testing.T) {
	best, plain := asked(time.Minute, 1), asked(time.Minute, 2)
	best.Quality, best.Prefix, plain.Quality = 40, true, 20
	if w := appraise(t, "reward:4:2:1", best, plain); !near(w[0], 7) || !near(w[1], (4*0.5+2)/2) {
		t.Errorf("worths are %v, want 7 and 2", w)
	}
}

func TestExtremesOutliveTheirSampleForABoundedTime(t *testing.T) {
	var recent Extremes
	sample := []Segment{asked(time.Minute, 1)}
	alone := appraise(t, "", sample...)[0]
	Formula{}.Appraise([]Segment{asked(time.Hour, 1)}, &recent, now)
	for i := 1; i <= 2*generation; i++ {
		remembered := Formula{}.Appraise(sample, &recent, now)[0] != alone
		if remembered != (i < 2*generation) {
			t.Fatalf("%d samples later: remembered = %v", i, remembered)
		}
	}
}

func TestEveryWorthIsFiniteAndPositive(t *testing.T) {
	r := rand.New(rand.NewPCG(1, 2))
	numbers := []int64{math.MinInt64, -1, 0, 1, 1000, 1e10, math.MaxInt64}
	qualities := []float64{math.NaN(), math.Inf(1), -1, 0, 5e-324, 40}
	number := func() int64 { return numbers[r.IntN(len(numbers))] }
	for range 2000 {
		sample := make([]Segment, r.IntN(4))
		for i := range sample {
			sample[i] = Segment{Size: number(), Duration: time.Duration(number()), Copies: int(number()),
				Prefix: r.IntN(2) == 0, Quality: qualities[r.IntN(len(qualities))]}
			for range 1 + r.IntN(3) {
				sample[i].Add(now.Add(time.Duration(number())))
			}
		}
		for _, name := range []string{"utility", "reward"} {
			for i, w := range appraise(t, name, sample...) {
				if !(w > 0) || math.IsInf(w, 0) {
					t.Fatalf("%s of %+v is %v", name, sample[i], w)
				}
			}
		}
	}
}

func TestParseNamesTheCure(t *testing.T) {
	for _, name := range []string{"lru", "Reward", "reward:", "reward:1:1", "reward:1:1:1:1", "reward:0:0:0", "reward:NaN:1:1", "reward:-1:1:1"} {
		if _, err := Parse(name); err == nil || !strings.HasPrefix(err.Error(), "want ") {
			t.Errorf("Parse(%q) = %v", name, err)
		}
	}
}
