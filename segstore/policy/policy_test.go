package policy

import (
	"flag"
	"fmt"
	"maps"
	"slices"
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
					s.Place = anyPlace.Draw(t, "place")
					now := at(rapid.IntRange(0, 200_000).Draw(t, "now")) // a clock can step back
					switch rapid.IntRange(0, 6).Draw(t, "step") {
					case 0, 2, 3:
						p.Access(s, rapid.Int64Range(0, s.Size).Draw(t, "bytes"), now)
					case 1:
						p.Remove(s.ID)
						delete(held, s.ID)
					case 4:
						if id, ok := p.Victim(now); ok != (len(held) > 0) || ok && !held[id] {
							t.Fatalf("victim %d, %v, of %v", id, ok, held)
						}
					default:
						p.Add(s, now)
						held[s.ID] = true
					}
				}
				p.Restore(throughBytes(t, p.Records()))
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

func watch(p Policy, id uint64, bytes int64, seconds ...int) {
	for _, second := range seconds {
		p.Access(segment(id), bytes, at(second))
	}
}

var anyPlace = rapid.Custom(func(t *rapid.T) Place {
	p := Place{
		Rendition: rapid.Uint64Range(0, 3).Draw(t, "rendition"), Index: rapid.Int64Range(-1, 30).Draw(t, "index"),
		Duration: rapid.SampledFrom([]time.Duration{0, 1, time.Second / 10, 10 * time.Second, 1 << 55}).Draw(t, "duration"),
		Live:     rapid.Bool().Draw(t, "live"), Holders: rapid.Int().Draw(t, "holders"), FetchTime: time.Duration(rapid.Int64().Draw(t, "fetch")),
	}
	p.Start = time.Duration(p.Index) * p.Duration
	return p
})

// placed returns a segment of a rendition whose segments all have one duration.
func placed(rendition uint64, index int, duration time.Duration) Segment {
	return Segment{ID: rendition<<20 + uint64(index), Size: 1 << 20, Place: Place{
		Rendition: rendition, Index: int64(index), Start: time.Duration(index) * duration, Duration: duration,
	}}
}

// A cache holds a number of segments, and has a clock.
type cache struct {
	Policy
	room int
	held map[uint64]bool
	now  time.Time
}

func newCache(name string, room int) *cache {
	return &cache{constructors[name](), room, map[uint64]bool{}, start}
}

func (c *cache) wait(d time.Duration) { c.now = c.now.Add(d) }

func (c *cache) evict() uint64 {
	id, _ := c.Victim(c.now)
	c.Remove(id)
	delete(c.held, id)
	return id
}

func (c *cache) fill(s Segment) {
	c.Add(s, c.now)
	for c.held[s.ID] = true; len(c.held) > c.room; {
		c.evict()
	}
}

// ask is a viewer's request, and reports a hit.
func (c *cache) ask(s Segment) bool {
	hit := c.held[s.ID]
	if !hit {
		c.fill(s)
	}
	c.Access(s, s.Size, c.now)
	return hit
}

// play has one viewer watch a rendition's first segments, and returns its hits.
func (c *cache) play(rendition uint64, segments int, duration time.Duration) (hits int) {
	for index := range segments {
		if c.ask(placed(rendition, index, duration)) {
			hits++
		}
		c.wait(duration)
	}
	return hits
}

// eachWithAdmission runs a test for every policy but lru, with short segments and long.
func eachWithAdmission(t *testing.T, room int, test func(t *testing.T, c *cache, duration time.Duration)) {
	for name := range constructors {
		for _, duration := range []time.Duration{time.Second / 10, 10 * time.Second} {
			if name != "lru" {
				t.Run(name+" "+duration.String(), func(t *testing.T) { test(t, newCache(name, room), duration) })
			}
		}
	}
}

func TestAScanDoesNotFlushWhatIsWanted(t *testing.T) {
	scans := map[string]func(i int, duration time.Duration) Segment{
		"one long title": func(i int, d time.Duration) Segment { return placed(2, i, d) },
		"many titles":    func(i int, d time.Duration) Segment { return placed(uint64(2+i/20), i%20, d) },
		"unlisted files": func(i int, _ time.Duration) Segment { return Segment{ID: uint64(i), Size: 1 << 20} },
	}
	for name, scanned := range scans {
		eachWithAdmission(t, 60, func(t *testing.T, c *cache, duration time.Duration) {
			for range 10 {
				c.play(1, 20, duration)
			}
			for i := range 1000 {
				c.ask(scanned(i, duration))
				c.wait(duration / 100)
			}
			if hits := c.play(1, 20, duration); hits < 19 {
				t.Errorf("%d hits of 20 after a scan of %s", hits, name)
			}
		})
	}
}

func TestAPrefetchedSegmentWaitsForItsViewerButNotForEver(t *testing.T) {
	eachWithAdmission(t, 40, func(t *testing.T, c *cache, duration time.Duration) {
		for range 5 {
			c.play(1, 40, duration)
		}
		ahead := placed(2, 7, duration)
		c.fill(ahead)
		for i := range 8 {
			c.ask(placed(3, i, duration))
			c.wait(duration)
		}
		if !c.held[ahead.ID] {
			t.Error("it left before its viewer came")
		}
		for range 10 {
			c.play(1, 45, duration)
		}
		if c.held[ahead.ID] {
			t.Error("it stays though nobody came")
		}
	})
}

func TestAManifestInUseOutlastsSegments(t *testing.T) {
	eachWithAdmission(t, 40, func(t *testing.T, c *cache, duration time.Duration) {
		head := Segment{ID: 1, Size: 1}
		for i := range 400 {
			if c.ask(placed(1, i%100, duration)); !c.ask(head) && i > 0 {
				t.Fatalf("it was gone at request %d", i)
			}
			c.wait(duration)
		}
	})
}

func BenchmarkDecision(b *testing.B) {
	for _, name := range slices.Sorted(maps.Keys(constructors)) {
		for _, room := range []int{10_000, 1_000_000} {
			b.Run(fmt.Sprint(name, "/", room), func(b *testing.B) {
				c, i := newCache(name, room), 0
				miss := func() {
					c.ask(placed(uint64(1+i/30_000*100+i%100), i/100%300, time.Second))
					c.wait(time.Second / 100)
					i++
				}
				for range room {
					miss()
				}
				for b.Loop() {
					miss()
				}
			})
		}
	}
}
