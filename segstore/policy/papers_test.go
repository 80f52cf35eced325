package policy

import (
	"math"
	"slices"
	"testing"
	"time"
)

func TestPopularityIsPROPsFormula(t *testing.T) {
	// Four requests over 400 s were served three copies in all.
	e := entry{duration: 6}
	for i, bytes := range []int64{1000, 500, 500, 1000} {
		e.record(segment(1), bytes, []float64{0, 10, 300, 400}[i])
	}
	for now, want := range map[float64]float64{400: 3.0 / 400, 500: 3.0 / 400, 600: 3.0 / 400 / 2, 1400: 3.0 / 400 / 10} {
		if got := e.popularity(now); math.Abs(got/want-1) > 1e-6 {
			t.Errorf("at %g s: %g, want %g", now, got, want)
		}
	}
}

func TestPopularityIsDefinedWhereTheFormulaDividesByZero(t *testing.T) {
	never, once, empty := entry{duration: 6}, entry{duration: 6}, entry{duration: 6}
	once.record(segment(1), 1000, 0)
	empty.record(Segment{}, 0, 0)
	for _, e := range []entry{never, once, empty} {
		if v := e.popularity(0); !(v > 0) || math.IsInf(v, 0) {
			t.Errorf("%+v is worth %g", e, v)
		}
	}
}

// contest holds segments 1 and 2.
func contest() Policy {
	p := constructors["popularity"]()
	p.Add(segment(1), start)
	p.Add(segment(2), start)
	return p
}

func TestPopularityPrefersOftenServedToLastServedUntilItFallsIdle(t *testing.T) {
	p := contest()
	watch(p, 1, 1000, 0, 20, 40, 60, 80)
	watch(p, 2, 1000, 90)
	expectVictim(t, p, at(100), 2)
	watch(p, 2, 1000, 3000, 3600)
	expectVictim(t, p, at(3600), 1)
}

func TestPopularityCountsBytesNotRequests(t *testing.T) {
	p := contest()
	watch(p, 1, 1000, 0, 1)
	watch(p, 2, 10, 0, 1, 2, 3)
	expectVictim(t, p, at(4), 2)
}

func TestHyperTakesTailsAndSparesThePrefetchingLength(t *testing.T) {
	c := newCache("hyper", 100)
	// Rendition 1 is the less popular, and its origin sends half its bitrate.
	for _, rendition := range []uint64{1, 1, 2, 2, 2, 2} {
		for index := range 10 {
			s := placed(rendition, index, time.Second)
			if rendition == 1 {
				s.FetchTime = 2 * time.Second
			}
			c.ask(s)
			c.wait(time.Second)
		}
	}
	next := map[uint64]uint64{1: 9, 2: 9}
	for range 15 {
		id := c.evict()
		if rendition := id >> 20; id&0xff != next[rendition] {
			t.Fatalf("segment %d of rendition %d is not its last", id&0xff, rendition)
		}
		next[id>>20]--
	}
	if next[1] != 4 {
		t.Errorf("%d segments of the slow rendition are left, want its first half", next[1]+1)
	}
}

func TestHyperCutsWhatViewersDoNotReachBeforeALessPopularPrefix(t *testing.T) {
	c := newCache("hyper", 100)
	c.play(1, 3, time.Second)
	c.play(1, 3, time.Second)
	c.play(2, 40, time.Second)
	for range 19 {
		c.play(2, 2, time.Second) // the mean comes to four or five segments
	}
	for index := 39; index >= 10; index-- {
		if id := c.evict(); id != placed(2, index, 0).ID {
			t.Fatalf("gave up %x before segment %d of the long rendition", id, index)
		}
	}
}

// broadcast plays live channels to viewers at the given lags, in segments. It
// returns each channel's hit ratio.
func (c *cache) broadcast(lagsByChannel ...[]int) []float64 {
	const segments = 400
	ratios := make([]float64, len(lagsByChannel))
	for newest := 100; newest < 100+segments; newest++ {
		for channel, lags := range lagsByChannel {
			for _, lag := range lags {
				s := placed(uint64(channel+1), newest-lag, time.Second)
				if s.Live = true; c.ask(s) {
					ratios[channel] += 1.0 / segments / float64(len(lags))
				}
			}
		}
		c.wait(time.Second)
	}
	return ratios
}

func TestLiveSpaceGoesToTheLagsWithTheMostViewers(t *testing.T) {
	for _, name := range []string{"window", "forecast"} {
		// The first of the crowd misses, and so do the four stragglers.
		got := newCache(name, 7).broadcast([]int{0, 10, 10, 10, 11, 11, 11, 12, 12, 12, 13, 13, 13, 25, 40, 60})
		if got[0] < 10.5/16 {
			t.Errorf("%s: %.2f hits, want nearly 11 in 16", name, got[0])
		}
	}
}

func TestWindowSharesSpaceByRequestsUpToTheLagSpan(t *testing.T) {
	busy, quiet := slices.Repeat([]int{0, 1, 2, 3}, 20), []int{0, 4, 8, 12}
	if got := newCache("window", 6).broadcast(busy, quiet); got[0] < 0.98 || got[1] > 0.3 {
		t.Errorf("in a small cache: %.2f", got)
	}
	if got := newCache("window", 20).broadcast(busy, quiet); got[0] < 0.98 || got[1] < 0.7 {
		t.Errorf("with room that the busy channel cannot use: %.2f", got)
	}
}

func TestRewardWeighsThePrefixAsConfigured(t *testing.T) {
	prefix, later := placed(1, 0, time.Second), placed(1, 9, time.Second)
	for name, want := range map[string]Segment{"reward:1:1:9": later, "reward:1:1:0": prefix} {
		p, err := New(name)
		if err != nil {
			t.Fatal(err)
		}
		for i, s := range []Segment{prefix, later, prefix, later, later} {
			p.Add(s, at(i))
			p.Access(s, s.Size, at(i))
		}
		expectVictim(t, p, at(5), want.ID)
	}
	for _, name := range []string{"reward:", "reward:1:1", "reward:1:1:-1", "reward:1:NaN:1"} {
		if _, err := New(name); err == nil {
			t.Errorf("%s is accepted", name)
		}
	}
}

func TestWhatManyPeersHoldLeavesFirst(t *testing.T) {
	for _, name := range []string{"reward", "forecast"} {
		c, copied := newCache(name, 10), placed(2, 0, time.Second)
		copied.Holders = 8
		for range 5 {
			c.ask(placed(1, 0, time.Second))
			c.wait(time.Second)
			c.ask(copied)
		}
		expectVictim(t, c, c.now, copied.ID)
	}
}
