package policy

import (
	"flag"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestMain(m *testing.M) {
	flag.Set("rapid.seed", "1") // the command line may still choose another
	m.Run()
}

var start = time.Unix(1e9, 0)

func at(seconds int) time.Time { return start.Add(time.Duration(seconds) * time.Second) }

func segment(id uint64) Segment { return Segment{ID: id, Size: 1000} }

func expectVictim(t *testing.T, p Policy, now time.Time, want uint64) {
	t.Helper()
	if got, ok := p.Victim(now); !ok || got != want {
		t.Errorf("victim %d, %v; want %d", got, ok, want)
	}
}

func TestNewKnowsADefaultAndListsTheChoices(t *testing.T) {
	if p, err := New(""); p == nil || err != nil {
		t.Errorf("got %v, %v", p, err)
	}
	_, err := New("fifo")
	for name := range constructors {
		if err == nil || !strings.Contains(err.Error(), name) {
			t.Errorf("%v does not offer %s", err, name)
		}
	}
}

func TestVictimsAreExactlyTheHeldSegments(t *testing.T) {
	for name, construct := range constructors {
		t.Run(name, func(t *testing.T) {
			rapid.Check(t, func(t *rapid.T) {
				p, held := construct(), map[uint64]bool{}
				for range rapid.IntRange(0, 300).Draw(t, "steps") {
					s := Segment{ID: rapid.Uint64Range(0, 100).Draw(t, "id"), Size: rapid.Int64Range(0, 1<<30).Draw(t, "size")}
					now := at(rapid.IntRange(0, 200_000).Draw(t, "now")) // a clock can step back
					switch rapid.IntRange(0, 3).Draw(t, "step") {
					case 0:
						p.Access(s, rapid.Int64Range(0, s.Size).Draw(t, "bytes"), now)
					case 1:
						p.Remove(s.ID)
						delete(held, s.ID)
					default:
						p.Add(s, now)
						held[s.ID] = true
					}
				}
				for id, ok := p.Victim(start); ok; id, ok = p.Victim(start) {
					if !held[id] {
						t.Fatalf("victim %d is not held", id)
					}
					p.Remove(id)
					delete(held, id)
				}
				if len(held) > 0 {
					t.Fatalf("%v can never be evicted", held)
				}
			})
		})
	}
}

func TestLRUGivesUpTheLongestUnused(t *testing.T) {
	p := newLRU()
	for id := range uint64(3) {
		p.Add(segment(id), start)
	}
	p.Access(segment(0), 1000, at(1))
	for _, want := range []uint64{1, 2, 0} {
		expectVictim(t, p, at(2), want)
		p.Remove(want)
	}
}

func TestPopularityValueIsPROPsFormula(t *testing.T) {
	// Four requests over 400 s were served three copies in all.
	var a accesses
	for i, bytes := range []int64{1000, 500, 500, 1000} {
		a.record(segment(1), bytes, at([]int{0, 10, 300, 400}[i]).UnixNano())
	}
	for now, perSecond := range map[int]float64{400: 3.0 / 400, 500: 3.0 / 400, 600: 3.0 / 400 / 2, 1400: 3.0 / 400 / 10} {
		if got := a.value(at(now).UnixNano()) * 1e9; math.Abs(got/perSecond-1) > 1e-6 {
			t.Errorf("at %d s: %g, want %g", now, got, perSecond)
		}
	}
}

func TestPopularityValueIsDefinedWhereTheFormulaDividesByZero(t *testing.T) {
	var once, empty accesses
	once.record(segment(1), 1000, start.UnixNano())
	empty.record(Segment{}, 0, start.UnixNano())
	for _, a := range []accesses{{}, once, empty} {
		if v := a.value(start.UnixNano()); !(v > 0) || math.IsInf(v, 0) {
			t.Errorf("%+v is worth %g", a, v)
		}
	}
}

// contest holds segments 1 and 2, and a newcomer that keeps both from being one.
func contest() *popularity {
	p := newPopularity()
	for id := range uint64(3) {
		p.Add(segment(id+1), start)
	}
	return p
}

func watch(p Policy, id uint64, bytes int64, seconds ...int) {
	for _, second := range seconds {
		p.Access(segment(id), bytes, at(second))
	}
}

func TestPopularityPrefersOftenServedToLastServedUntilItFallsIdle(t *testing.T) {
	p := contest()
	watch(p, 1, 1000, 0, 20, 40, 60, 80)
	watch(p, 2, 1000, 90)
	expectVictim(t, p, at(100), 2)
	watch(p, 2, 1000, 3600)
	expectVictim(t, p, at(3600), 1)
}

func TestPopularityCountsBytesNotRequests(t *testing.T) {
	p := contest()
	watch(p, 1, 1000, 0)
	watch(p, 2, 10, 0, 1, 2, 3)
	expectVictim(t, p, at(4), 2)
}

func TestPopularitySparesASegmentFetchedAhead(t *testing.T) {
	p := contest()
	watch(p, 1, 1000, 0, 1, 2)
	watch(p, 2, 1000, 0, 1, 2, 3)
	expectVictim(t, p, at(4), 1)
	// The grace ends when later segments have come.
	p.Add(segment(4), at(4))
	expectVictim(t, p, at(5), 3)
}

func TestAccessRecordsOutliveEvictionForADay(t *testing.T) {
	for away, wantRequests := range map[time.Duration]float32{time.Hour: 3, 25 * time.Hour: 0} {
		p := contest()
		watch(p, 1, 1000, 0, 1)
		p.Remove(1)
		watch(p, 1, 1000, 2) // peers serve it meanwhile
		p.Add(segment(1), start.Add(away))
		if got := p.held[p.position[1]].requests; got != wantRequests {
			t.Errorf("after %v: %g requests, want %g", away, got, wantRequests)
		}
	}
}

func TestHistoryIsBoundedAndKeepsWhatIsAskedFor(t *testing.T) {
	p := newPopularity()
	for id := range uint64(5 * historyGeneration) {
		watch(p, id+1, 1000, 0)
		if id%historyGeneration == 0 {
			watch(p, 0, 1000, 0)
		}
	}
	if n := len(p.absent.young) + len(p.absent.old); n > 2*historyGeneration {
		t.Errorf("%d records", n)
	}
	if got := p.absent.take(0, start.UnixNano()).requests; got != 5 {
		t.Errorf("%g requests, want 5", got)
	}
}

// hitRatio plays requests of Zipf popularity through a cache of 200 segments.
func hitRatio(p Policy) float64 {
	const requests = 30_000
	zipf, held, hits := rand.NewZipf(rand.New(rand.NewPCG(1, 2)), 1.01, 10, 4000), map[uint64]bool{}, 0
	for second := range requests {
		s := segment(zipf.Uint64())
		p.Access(s, s.Size, at(second))
		if held[s.ID] {
			hits++
			continue
		}
		p.Add(s, at(second))
		if held[s.ID] = true; len(held) > 200 {
			victim, _ := p.Victim(at(second))
			p.Remove(victim)
			delete(held, victim)
		}
	}
	return float64(hits) / requests
}

func TestPopularityHitsMoreThanLRUOnASkewedCatalogueAndRepeatably(t *testing.T) {
	popular, again, recent := hitRatio(newPopularity()), hitRatio(newPopularity()), hitRatio(newLRU())
	t.Logf("popularity %.3f, lru %.3f", popular, recent)
	if popular < recent+0.03 || popular != again {
		t.Errorf("popularity %.3f and then %.3f, lru %.3f", popular, again, recent)
	}
}
