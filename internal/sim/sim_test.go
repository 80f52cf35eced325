package sim

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"
	"pgregory.net/rapid"
)

func TestMain(m *testing.M) {
	flag.Set("rapid.seed", "1") // the command line may still choose another
	goleak.VerifyTestMain(m)
}

type failer interface{ Fatal(...any) }

func mustRead(t failer, text string) *Trace {
	trace, err := ReadCSV(strings.NewReader(text))
	if err != nil {
		t.Fatal(err)
	}
	return trace
}

func mustRun(t failer, trace *Trace, e Edge) Result {
	if e.Origin == (Origin{}) {
		e.Origin = DefaultOrigin
	}
	r, err := trace.Run(context.Background(), e)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

// requestsFor returns one request a second, each for a segment of 100 bytes.
func requestsFor(t failer, indexes ...int) *Trace {
	lines := []string{wantedHeader}
	for second, index := range indexes {
		lines = append(lines, fmt.Sprintf("%d,v%d,s,%d,100,1", second, second%3, index))
	}
	return mustRead(t, strings.Join(lines, "\n"))
}

// fewestMisses tries every choice of victim, the newcomer included.
func fewestMisses(indexes, held []int, room int) int {
	switch {
	case len(indexes) == 0:
		return 0
	case slices.Contains(held, indexes[0]):
		return fewestMisses(indexes[1:], held, room)
	}
	held = append(slices.Clone(held), indexes[0])
	if len(held) <= room {
		return 1 + fewestMisses(indexes[1:], held, room)
	}
	fewest := len(indexes)
	for i := range held {
		fewest = min(fewest, 1+fewestMisses(indexes[1:], slices.Delete(slices.Clone(held), i, i+1), room))
	}
	return fewest
}

func TestOptimumIsTheBestOfAllChoicesAndNoPolicyBeatsIt(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		indexes, room := rapid.SliceOfN(rapid.IntRange(0, 5), 1, 11).Draw(t, "indexes"), rapid.IntRange(0, 3).Draw(t, "room")
		trace, least := requestsFor(t, indexes...), int64(100*fewestMisses(indexes, nil, room))
		for _, name := range Policies {
			got := mustRun(t, trace, Edge{Policy: name, CacheBytes: int64(100 * room)}).OriginBytes
			if got < least || name == "optimum" && got != least {
				t.Fatalf("%s fetches %d bytes, and the least is %d", name, got, least)
			}
		}
	})
}

func TestLRUAgreesWithAList(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		indexes, room := rapid.SliceOfN(rapid.IntRange(0, 12), 1, 100).Draw(t, "indexes"), rapid.IntRange(1, 8).Draw(t, "room")
		var order []int
		hits := 0
		for _, index := range indexes {
			if at := slices.Index(order, index); at >= 0 {
				order, hits = slices.Delete(order, at, at+1), hits+1
			}
			order = append(order, index)
			order = order[max(len(order)-room, 0):]
		}
		got := mustRun(t, requestsFor(t, indexes...), Edge{Policy: "lru", CacheBytes: int64(100 * room)})
		if want := float64(hits) / float64(len(indexes)); math.Abs(got.ByteHitRatio-want) > 1e-9 {
			t.Fatalf("%g, want %g", got.ByteHitRatio, want)
		}
	})
}

func TestS3FIFOKeepsWhatIsAskedForAgainThroughAScan(t *testing.T) {
	indexes := []int{0, 0}
	for i := range 30 {
		indexes = append(indexes, i+1)
	}
	// Segment 19 has just left the small queue, so it returns to the main one.
	indexes = append(indexes, 19)
	for i := range 30 {
		indexes = append(indexes, i+31)
	}
	if got := mustRun(t, requestsFor(t, append(indexes, 0, 19)...), Edge{Policy: "s3fifo", CacheBytes: 1000}); got.OriginBytes != 6200 {
		t.Errorf("%d bytes fetched, want 6200", got.OriginBytes)
	}
}

func TestPrefetchHidesASlowOriginAndStopsWithItsViewer(t *testing.T) {
	g := &generator{builder: builder{live: map[int32]bool{}}}
	g.watch(0, g.addStream(stream{100, 2, 1000}, false), 30)
	trace, _ := g.build()
	e := Edge{Policy: "forecast", CacheBytes: 20_000, Origin: Origin{Delay: 100 * time.Millisecond, Slowest: 0.6, Fastest: 0.6}}
	if without := mustRun(t, trace, e); without.LateByteRatio != 1 || without.DelayedStartRatio != 1 || without.OriginBytes != 30_000 {
		t.Errorf("without: %+v", without)
	}
	e.Prefetch = true
	with := mustRun(t, trace, e)
	if with.LateByteRatio > 0.1 || with.WastedBytes == 0 || with.WastedBytes > 8000 || with.OriginBytes != 30_000+with.WastedBytes {
		t.Errorf("with: %+v", with)
	}
}

func TestALiveSegmentIsNotFetchedBeforeItExists(t *testing.T) {
	trace := mustRead(t, wantedHeader+",live\n0,a,s,0,100,2,true\n2,a,s,1,100,2,\n4,a,s,2,100,2,\n6,a,s,3,100,2,")
	if got := mustRun(t, trace, Edge{Policy: "lru", CacheBytes: 1000, Prefetch: true}); got.LateByteRatio != 1 {
		t.Errorf("%+v", got)
	}
}

func TestForecastLeadsOnEveryWorkloadAndRunsRepeat(t *testing.T) {
	for name, scale := range map[string]float64{"web": 0.02, "part": 0.06, "live": 0.03, "flash": 0.02, "mixed": 0.04} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			trace, err := Workload{Name: name, Seed: 1, Zipf: 0.73, Scale: scale}.Generate()
			if err != nil {
				t.Fatal(err)
			}
			ratio := func(policy string) float64 {
				return mustRun(t, trace, Edge{Policy: policy, CacheBytes: trace.CatalogueBytes / map[bool]int64{true: 5, false: 100}[name == "live"]}).ByteHitRatio
			}
			lru, forecast, optimum := ratio("lru"), ratio("forecast"), ratio("optimum")
			if closed := (forecast - lru) / (optimum - lru); closed < 0.3 || closed > 1 || name == "part" && forecast != ratio("forecast") {
				t.Errorf("lru %.3f, forecast %.3f, optimum %.3f", lru, forecast, optimum)
			}
		})
	}
}

func TestWorkloadsFollowTheirSeedAndTheirDescription(t *testing.T) {
	generate := func(name string, seed uint64) *Trace {
		trace, _ := Workload{Name: name, Seed: seed, Zipf: 0.47, Scale: 0.03}.Generate()
		return trace
	}
	part := generate("part", 1)
	if !slices.Equal(part.Requests, generate("part", 1).Requests) || reflect.DeepEqual(part.Segments, generate("part", 2).Segments) {
		t.Error("the seed does not decide")
	}
	// A fifth watch it all, and the rest a tenth on average.
	if share := float64(len(part.Requests)) / float64(len(generate("web", 1).Requests)); math.Abs(share-0.28) > 0.07 {
		t.Errorf("PART has %.2f of WEB's requests", share)
	}
}

func TestLiveStreamsAreToldByTheirRequests(t *testing.T) {
	lines := []string{wantedHeader}
	for viewer := range 4 {
		for index := range 100 {
			lines = append(lines, fmt.Sprintf("%d,%d,channel,%d,100,2", 2*index+3*viewer, viewer, 5000+index),
				fmt.Sprintf("%d,%d,film,%d,100,2", 2*index+500*viewer, viewer, index))
		}
	}
	trace := mustRead(t, strings.Join(lines, "\n"))
	if !trace.Segments[0].Live || trace.Segments[100].Live || trace.CatalogueBytes != 500+10_000 {
		t.Error(trace.Summary())
	}
}

func TestAStudyStopsWhenCancelled(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	study := Study{Policies: Policies, Sizes: []int64{100}, Target: 0.5, Origin: DefaultOrigin, Progress: func(float64) {}}
	if _, err := study.Run(ctx, requestsFor(t, 1, 1)); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
