package segstore

import (
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/peeredge/peeredge/segstore/policy"
)

func numbered(i int) Key { return key(fmt.Sprint(i)) }

// stored counts which of the first n numbered keys have their bytes.
func (s *testStore) stored(n int) (count int) {
	for i := range n {
		if _, ok := s.Peek(numbered(i)); ok {
			count++
		}
	}
	return count
}

func TestKeysAreNeverConfused(t *testing.T) {
	keys := []Key{{"ab", ""}, {"a", "b"}, {"", "ab"}, {"\xff", "\x00"}, {"\xfe", "\x00"}, {"../../x", "/"}, {strings.Repeat("k", 9000), ""}}
	c := withDisk(t, mib)
	s := open(t, c)
	for _, k := range keys {
		s.store(k, "", content(fmt.Sprint(k), 100))
	}
	for _, s := range []*testStore{s, open(t, c)} {
		for _, k := range keys {
			s.expectHit(k, content(fmt.Sprint(k), 100))
		}
	}
}

func TestMemoryBudgetCountsBodyBytes(t *testing.T) {
	for _, name := range policyNames {
		s := open(t, Config{MemoryBytes: 1000 * kib, Policy: name})
		for i := range 50 {
			s.store(numbered(i), "", content("a", 100*kib))
			if n := s.stored(50); n != min(i+1, 10) || !s.has(numbered(i)) {
				t.Fatalf("%s: %d entries after %d fills", name, n, i+1)
			}
		}
	}
}

func TestAccessesDecideWhatStays(t *testing.T) {
	for _, name := range policyNames {
		s := open(t, Config{MemoryBytes: 10 * kib, Policy: name})
		for i := range 50 {
			s.store(numbered(i), "", content("a", kib))
			s.Access(numbered(0), policy.Place{}, kib, kib)
		}
		s.expectHit(numbered(0), content("a", kib))
	}
}

func TestBodyLargerThanMemoryEvictsOnlyItsEarlierCopy(t *testing.T) {
	s := open(t, Config{MemoryBytes: 100 * kib})
	s.store(key("small"), "", content("small", kib))
	s.store(key("a"), "", content("old", kib))
	s.store(key("a"), "", content("new", 101*kib))
	s.expectHit(key("small"), content("small", kib))
	s.expectMiss(key("a"))
	if !s.Fits(100*kib) || s.Fits(101*kib) {
		t.Error("Fits disagrees with the budget")
	}
}

func TestBookkeepingIsBoundedToo(t *testing.T) {
	s, long := open(t, Config{MemoryBytes: mib}), strings.Repeat("k", 64*kib)
	for i := range 500 {
		s.store(Key{fmt.Sprint(i), long}, "", nil)
	}
	if held := int64(len(s.memory.entries) * len(long)); held > overheadLimit(mib) {
		t.Errorf("%d bytes of keys are stored", held)
	}
	if held := s.memory.evicted.entries.Len() * len(long); held > evictedBytes {
		t.Errorf("%d bytes of evicted keys are remembered", held)
	}
}

func TestSlowViewersKeepTheirBytesWithinABound(t *testing.T) {
	const limit = 8 * mib
	s := open(t, Config{MemoryBytes: limit})
	var held []*Entry[string]
	for i := 0; ; i++ {
		body, err := s.Begin(mib)
		if errors.Is(err, ErrNoRoom) {
			break
		}
		e := &Entry[string]{Key: numbered(i), Fetched: time.Now(), Body: body}
		s.fill(e, bytes.Repeat([]byte{byte(i)}, mib))
		if held = append(held, e); int64(len(held))*mib > limit+headroom(limit) {
			t.Fatalf("%d MiB are alive", len(held))
		}
	}
	if n := s.stored(len(held)); n*mib < limit/2 {
		t.Errorf("slow viewers left the cache %d MiB", n)
	}
	for i, e := range held {
		if got, _ := readAll(e.Body); bytes.Count(got, []byte{byte(i)}) != mib {
			t.Errorf("body %d changed after its eviction", i)
		}
		e.Body.Release()
	}
	s.store(key("after"), "", content("after", mib))
	s.expectHit(key("after"), content("after", mib))
}

func TestDigestsOutliveEvictionForAnHour(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, data := open(t, Config{MemoryBytes: 100 * kib}), content("a", 100*kib)
		s.store(key("a"), "meta", data)
		time.Sleep(2 * time.Hour)
		s.store(key("b"), "", data)
		s.expectMiss(key("a"))

		time.Sleep(time.Hour - time.Second)
		if d, ok := s.Describe(key("a")); !ok || d.Meta != "meta" || d.Size != 100*kib || !slices.Equal(d.Digests, digestsOf(data)) {
			t.Errorf("got %+v, %v", d, ok)
		}
		time.Sleep(time.Second)
		s.expectUnknown(key("a"))
	})
}

func TestFewEvictedEntriesAreRemembered(t *testing.T) {
	s := open(t, Config{})
	for i := range evictedCount + 1 {
		s.store(numbered(i), "", []byte{1})
	}
	s.expectUnknown(numbered(0))
	if _, ok := s.Describe(numbered(1)); !ok {
		t.Error("more than the oldest is forgotten")
	}
}

func TestPutGivesABodyNewMeta(t *testing.T) {
	s := open(t, Config{MemoryBytes: 100 * kib})
	s.store(key("a"), "old", content("a", 100*kib))
	e := s.Get(key("a"))
	s.Put(&Entry[string]{Key: e.Key, Fetched: time.Now(), Meta: "new", Body: e.Body})
	e.Body.Release()
	s.expectHit(key("a"), content("a", 100*kib))
	if d, _ := s.Peek(key("a")); d.Meta != "new" {
		t.Errorf("got %q", d.Meta)
	}
}

func TestLaterCopyWinsWhicheverEndsFirst(t *testing.T) {
	// Each step is a fill or a write to disk; the later copy's are capitals.
	for _, steps := range []string{"fpFP", "fFpP", "fFPp", "FfPp", "FPfp", "FfpP"} {
		for _, memoryBytes := range []int64{mib, 0} {
			t.Run(fmt.Sprint(steps, memoryBytes), func(t *testing.T) {
				c := withDisk(t, memoryBytes)
				s := open(t, c)
				earlier, later := s.begin(key("a"), 100), s.begin(key("a"), 100)
				earlier.Fetched = later.Fetched.Add(-time.Second)
				for _, step := range steps {
					map[rune]func(){
						'f': func() { s.fill(earlier, content("earlier", 100)) },
						'F': func() { s.fill(later, content("later", 100)) },
						'p': func() { s.Persist(earlier) },
						'P': func() { s.Persist(later) },
					}[step]()
				}
				s.expectHit(key("a"), content("later", 100))
				open(t, c).expectHit(key("a"), content("later", 100))
			})
		}
	}
}

func TestConfigureKeepsWhatStillFits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, Config{MemoryBytes: 10 * kib})
		for i := range 10 {
			s.store(numbered(i), "", content("a", kib))
			time.Sleep(time.Second)
		}
		if err := s.Configure(Config{Policy: "fifo"}); err == nil || s.stored(10) != 10 {
			t.Errorf("an unknown policy gives %v, and leaves %d entries", err, s.stored(10))
		}
		s.Configure(Config{MemoryBytes: 4 * kib, Policy: "lru"})
		if s.stored(6) != 0 || s.stored(10) != 4 {
			t.Errorf("%d entries, %d of them old; want the newest 4", s.stored(10), s.stored(6))
		}
		s.Configure(Config{MemoryBytes: 5 * kib})
		s.store(numbered(0), "", content("a", kib))
		if n := s.stored(10); n != 5 {
			t.Errorf("%d entries, want 5", n)
		}
	})
}

func TestReloadWithTheSamePolicyKeepsItsRecords(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, Config{MemoryBytes: 10 * kib})
		for i := range 10 {
			s.store(numbered(i), "", content("a", kib))
			time.Sleep(time.Second)
			s.Access(numbered(0), policy.Place{}, kib, kib)
		}
		s.Configure(Config{MemoryBytes: 5 * kib, Policy: policy.Default})
		s.expectHit(numbered(0), content("a", kib))
	})
}

func TestUnknownPolicyIsAnErrorThatNamesIt(t *testing.T) {
	if _, err := Open[string](Config{Policy: "fifo"}); err == nil || !strings.Contains(err.Error(), `"fifo"`) {
		t.Errorf("got %v", err)
	}
}

func TestFillsAndReadsOutliveClose(t *testing.T) {
	s, data := open(t, withDisk(t, mib)), content("a", 100*kib)
	s.store(key("a"), "", data)
	reading, filling := s.Get(key("a")), s.begin(key("b"), len(data))
	defer reading.Body.Release()
	s.Close()
	s.fill(filling, data)
	for _, e := range []*Entry[string]{reading, filling} {
		if got, err := readAll(e.Body); err != nil || !bytes.Equal(got, data) {
			t.Errorf("%v: %d bytes, %v", e.Key, len(got), err)
		}
	}
}

func TestConcurrentUseGivesOnlyRightBytesAndHoldsTheBudgets(t *testing.T) {
	c := Config{MemoryBytes: 200 * kib, DiskBytes: 400 * kib, Dir: t.TempDir()}
	s := open(t, c)
	var running sync.WaitGroup
	for seed := range uint64(6) {
		running.Go(func() {
			random := rand.New(rand.NewPCG(seed, 0))
			for range 300 {
				k := numbered(random.IntN(20))
				switch random.IntN(10) {
				case 0:
					s.Purge([]string{k.Resource}, everything)
				case 1:
					s.Configure(Config{MemoryBytes: random.Int64N(c.MemoryBytes), DiskBytes: c.DiskBytes, Policy: []string{"", "lru"}[random.IntN(2)]})
				case 2, 3, 4:
					meta := fmt.Sprint(k, random.Int())
					s.store(k, meta, content(meta, random.IntN(80*kib)))
				default:
					if e := s.Get(k); e != nil {
						got, err := readAll(e.Body)
						e.Body.Release()
						if err != nil || !bytes.Equal(got, content(e.Meta, len(got))) {
							t.Errorf("%v: wrong bytes, %v", k, err)
						}
						s.Access(k, policy.Place{}, int64(len(got)), int64(len(got)))
					}
				}
			}
		})
	}
	running.Wait()
	if _, size := usage(c.Dir); size > c.DiskBytes || s.memory.alive.Load() > c.MemoryBytes || s.warnings.Len() > 0 {
		t.Errorf("%d bytes on disk, %d in memory, warnings %v", size, s.memory.alive.Load(), s.warnings.All())
	}
}
