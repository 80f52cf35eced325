package segstore

import (
	"bytes"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/peeredge/peeredge/segstore/policy"
)

func (s *testStore) hit(k Key) {
	s.Get(k).Body.Release()
	s.Access(k, policy.Place{}, kib, kib)
}

func TestHitAllocatesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, k := open(t, withDisk(t, mib)), key("a")
		s.store(k, "", content("a", kib))
		settle() // the scan allocates
		if n := testing.AllocsPerRun(10*accessBatch, func() { s.hit(k) }); n != 0 {
			t.Errorf("%v allocations a hit", n)
		}
	})
}

// A hit that needed one of these locks would deadlock.
func TestHitsGoOnWithABoundedBacklogWhileTheTiersAreBusy(t *testing.T) {
	s, k := open(t, withDisk(t, mib)), key("a")
	s.store(k, "", content("a", kib))
	for _, lock := range []sync.Locker{&s.accesses.replaying, &s.purges.commits, &s.memory.mu, &s.disk.mu} {
		lock.Lock()
		defer lock.Unlock()
	}
	s.expectHit(k, content("a", kib))
	for range 2 * accessBacklog {
		s.hit(k)
	}
	if n := len(s.accesses.stripes[k.id()%accessStripes].accesses); n != accessBacklog {
		t.Errorf("%d accesses wait, want %d", n, accessBacklog)
	}
}

func TestEvictionFollowsTheOrderOfWaitingAccesses(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const entries = 2 * accessStripes
		s := open(t, Config{MemoryBytes: entries * kib, Policy: "lru"})
		for i := range entries {
			s.store(numbered(i), "", content("a", kib))
		}
		for i := range entries {
			time.Sleep(time.Second)
			s.hit(numbered(entries - 1 - i))
		}
		for i := range entries {
			s.store(numbered(entries+i), "", content("a", kib))
			s.expectMiss(numbered(entries - 1 - i))
		}
	})
}

func TestEntryThatIsBeingReplacedIsNeverAMiss(t *testing.T) {
	s, k, data := open(t, Config{MemoryBytes: mib}), key("a"), content("a", 20*kib)
	s.store(k, "", data)
	var done atomic.Bool
	var replacing sync.WaitGroup
	defer replacing.Wait()
	replacing.Go(func() {
		defer done.Store(true)
		for range 1000 {
			s.store(k, "", data)
		}
	})
	for !done.Load() {
		s.expectHit(k, data)
	}
}

func BenchmarkHit(b *testing.B) {
	s, _ := Open[string](Config{MemoryBytes: mib, DiskBytes: mib, Dir: b.TempDir()})
	defer s.Close()
	k := key("https://video.test/720p/1.ts")
	body, _ := s.Begin(kib)
	s.Fill(&Entry[string]{Key: k, Body: body}, bytes.NewReader(make([]byte, kib)), mib)
	body.Release()
	b.ReportAllocs()
	b.ResetTimer()
	b.RunParallel(func(pb *testing.PB) {
		for pb.Next() {
			s.Get(k).Body.Release()
			s.Access(k, policy.Place{}, kib, kib)
		}
	})
}
