package stats

import (
	"context"
	"fmt"
	"math"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

// onClock runs test against new Stats, on a fake clock that starts at midnight.
func onClock(t *testing.T, test func(t *testing.T, s *Stats)) {
	synctest.Test(t, func(t *testing.T) {
		s := New(nil)
		defer s.Close()
		test(t, s)
	})
}

// at returns the stream at a path, as the edge finds it.
func (s *Stats) at(path string) *Stream {
	key := uint64(14695981039346656037)
	for _, c := range []byte(path) {
		key = (key ^ uint64(c)) * 0x9e3779b97f4a7c15
	}
	if known := s.Known(key); known != nil {
		return known
	}
	return s.Stream(key, "video.test", path)
}

func (s *Stats) over(r Range) Report { return s.Report(context.Background(), Query{Range: r}) }

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func TestEveryCountHasANameOfItsOwn(t *testing.T) {
	names := map[string]bool{}
	for _, name := range countNames {
		names[name] = true
	}
	equal(t, "names", len(names), int(allCounts))
	equal(t, "last of the edge's", countNames[Bans], "bans")
	equal(t, "last of a group's", countNames[Control.Count(HeightMs)], "control.heightMs")
}

func TestOffloadSavesNeitherOverheadNorTURNNorWhatNobodyPlayed(t *testing.T) {
	for name, tc := range map[string]struct {
		more Count
		want float64
	}{
		"nothing else": {FetchedBytes, 1 - 400.0/1000},
		"overhead":     {OverheadBytes, 1 - 500.0/1000},
		"TURN":         {TURNBytes, 1 - 500.0/1100},
		"unplayed":     {UnplayedBytes, 1 - 400.0/900},
	} {
		c := newCounts()
		c[PeerBytes], c[CacheBytes], c[OriginBytes], c[tc.more] = 600, 300, 100, 100
		if got := c.Offload(); math.Abs(got-tc.want) > 1e-9 {
			t.Errorf("%s: got %v, want %v", name, got, tc.want)
		}
	}
	alone := newCounts()
	equal(t, "without traffic", alone.Offload(), 0)
	alone[CacheBytes], alone[OverheadBytes] = 100, 5
	equal(t, "without peers", alone.Offload(), 0)
}

func TestBytesFetchedAheadAreTheOrigins(t *testing.T) {
	onClock(t, func(t *testing.T, s *Stats) {
		film := s.at("/film.m3u8")
		film.Fetched(100)
		var viewers sync.WaitGroup
		for range 10 {
			viewers.Go(func() { film.Sent(40) })
		}
		viewers.Wait()
		total := s.over(Hour).Total
		equal(t, "origin, cache and ratio", fmt.Sprint(total.OriginBytes, total.CacheBytes, total.ByteHitRatio), "100 300 0.75")
	})
}

func TestEachRangeHoldsItsOwnTimeAndMoneyFollowsThePrice(t *testing.T) {
	onClock(t, func(t *testing.T, s *Stats) {
		for i, wait := range []time.Duration{25 * time.Hour, 2 * time.Hour, 10 * time.Minute, time.Minute} {
			s.at("/film.m3u8").Add(PeerBytes, 1e9<<i)
			time.Sleep(wait)
		}
		for r, want := range map[Range]int64{Live: 8e9, Hour: 12e9, Day: 14e9, Month: 15e9} {
			report := s.Report(context.Background(), Query{Range: r, Price: Price{PerGB: 0.5}})
			var inSteps int64
			for _, st := range report.Steps {
				inSteps += st.PeerBytes
			}
			equal(t, string(r), [...]int64{report.Total.PeerBytes, report.Streams[0].PeerBytes, inSteps}, [...]int64{want, want, want})
			equal(t, "money", report.Total.SavedMoney, float64(want)/2e9)
			equal(t, "since the start", report.SinceStart.PeerBytes, 15e9)
		}
	})
}

func TestAClockThatJumpsLosesNoStepsAndAddsNone(t *testing.T) {
	s, now := series{}, time.Date(2030, 5, 5, 12, 0, 0, 0, time.UTC)
	for _, at := range []time.Time{now, now.AddDate(1, 0, 0), now.Add(-time.Minute), now} {
		s.add(at, Counts{1})
	}
	equal(t, "the hour", s.total(Hour, now)[PeerBytes], 3)
	for i := range 1000 {
		s.add(now.Add(time.Duration(i%2*2-1)*time.Duration(i)*time.Minute), Counts{1})
	}
	equal(t, "steps", len(s[Hour]), 60)
}

func TestStreamsAreBoundedAndNoByteIsLost(t *testing.T) {
	onClock(t, func(t *testing.T, s *Stats) {
		first := s.at("/title/0.m3u8")
		for i := range 3 * maxStreams {
			s.at(fmt.Sprintf("/title/%d.m3u8", i)).Sent(int64(1000 + i))
		}
		before := s.over(Hour)
		equal(t, "rows", len(before.Streams), maxStreams+1)

		time.Sleep(idleAfter + 2*tickEvery)
		first.Sent(7) // it has made way, as the smallest
		s.at("/title/200.m3u8").Sent(1e6)
		after := s.over(Hour)
		equal(t, "the newcomer", after.Streams[0].Name, "video.test/title/200.m3u8")
		var sum int64
		for _, st := range after.Streams {
			sum += st.PlayedBytes
		}
		equal(t, "sum of the rows", sum, before.Total.PlayedBytes+1e6+7)
		equal(t, "total", after.Total.PlayedBytes, sum)
	})
}

func TestCountingOnAKnownStreamAllocatesNothing(t *testing.T) {
	onClock(t, func(t *testing.T, s *Stats) {
		s.Stream(7, "video.test", "/film.m3u8")
		equal(t, "allocations", testing.AllocsPerRun(100, func() {
			s.Known(7).Sent(10)
			s.Add(Hits, 1)
		}), 0)
		equal(t, "bytes", s.Snapshot().Counts[CacheBytes], 1010)
	})
}

func TestStartupIsAMedianThatOutliersDoNotMove(t *testing.T) {
	onClock(t, func(t *testing.T, s *Stats) {
		var starts Measures
		for i := range int64(90) {
			starts.Started(300 + 2*i + 1)
		}
		for range 10 {
			starts.Started(math.MaxInt64)
		}
		s.Experienced(Control, nil, Cohorts{}, starts)
		got := s.over(Hour).Experience
		if c := got["control"]; c.StartupMedianMs < 390 || c.StartupMedianMs > 420 || c.StartupP95Ms < 10_000 || got["peers"].Starts != 0 {
			t.Errorf("got %+v", got)
		}
	})
}

func TestAdviceNeedsEvidenceNamesACureAndLapses(t *testing.T) {
	onClock(t, func(t *testing.T, s *Stats) {
		s.Add(STUNMissed, 3)
		s.Add(STUNReached, 3)
		s.Add(LinksFailed, 3)
		s.Add(LinksOpened, 9)
		equal(t, "advice on the usual failures", len(s.over(Live).Advice), 0)

		s.Add(STUNMissed, 1)
		s.Add(LinksFailed, 1)
		for i := range 100 {
			s.Notice(Evidence{Kind: NoHTTPS, Subject: fmt.Sprint("stream ", i)})
		}
		var told []string
		for _, a := range s.over(Live).Advice {
			told = append(told, a.Evidence, a.Cures[0])
		}
		for _, want := range []string{"4 of 7 browsers", "UDP 3478", "4 of 13 attempts", "let UDP pass", "100 requests", "over HTTPS"} {
			if !strings.Contains(strings.Join(told, "\n"), want) {
				t.Errorf("no %q in %q", want, told)
			}
		}
		equal(t, "findings", len(s.findings), maxFindings)

		time.Sleep(findingLasts)
		equal(t, "advice an hour later", len(s.over(Month).Advice), 0)
		defer s.Attach(Source{Collect: func(c *Sample) { c.STUNBusy = true }})()
		equal(t, "advice on a busy port", fmt.Sprint(s.Snapshot().Advice), "[stun]")
	})
}
