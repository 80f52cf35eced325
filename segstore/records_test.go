package segstore

import (
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/peeredge/peeredge/segstore/policy"
)

// favourOldest stores ten entries, and then asks often for the first.
func favourOldest(s *testStore) {
	for i := range 10 {
		s.store(numbered(i), "", content("a", 100))
		s.Access(numbered(i), policy.Place{}, 100, 100)
		os.Chtimes(s.path(numbered(i)), time.Time{}, time.Now())
		time.Sleep(time.Minute / 4)
	}
	for range 10 {
		time.Sleep(10 * time.Second)
		s.Access(numbered(0), policy.Place{}, 100, 100)
	}
}

// keepsOldest restarts with room for two files, and reports whether the first is one.
func keepsOldest(t *testing.T, c Config) bool {
	c.DiskBytes = 2 * diskBlockBytes
	s := open(t, c)
	settle()
	if n := s.stored(10); n != 2 {
		t.Errorf("%d entries, want 2", n)
	}
	return s.has(numbered(0))
}

func TestAccessRecordsSurviveARestartUnderAnyPolicy(t *testing.T) {
	for _, name := range policyNames {
		synctest.Test(t, func(t *testing.T) {
			c := withDisk(t, 0)
			s := open(t, c)
			favourOldest(s)
			s.Close()
			if c.Policy = name; !keepsOldest(t, c) {
				t.Errorf("%s gives up the most wanted entry", name)
			}
		})
	}
}

func TestAccessRecordsAreSavedWhileRunning(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := withDisk(t, 0)
		favourOldest(open(t, c))
		time.Sleep(saveInterval)
		if !keepsOldest(t, c) {
			t.Error("a crash would lose the records")
		}
	})
}

func TestDamagedRecordsMeanAStartWithout(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := withDisk(t, 0)
		s := open(t, c)
		favourOldest(s)
		s.Close()
		if err := os.Truncate(s.disk.recordsPath(), 700); err != nil {
			t.Fatal(err)
		}
		if keepsOldest(t, c) {
			t.Error("files are not ranked by age")
		}
	})
}

func TestAccessRecordsSurviveAChangeOfPolicy(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, withDisk(t, mib))
		favourOldest(s)
		s.Configure(Config{MemoryBytes: 200, DiskBytes: 2 * diskBlockBytes, Policy: "popularity"})
		if _, onDisk := s.describeFile(numbered(0)); !onDisk || s.memory.find(numbered(0)) == nil {
			t.Error("a tier gave up the most wanted entry")
		}
	})
}

func TestPlaceComesBackFromDisk(t *testing.T) {
	c, place := withDisk(t, mib), policy.Place{Rendition: 1<<64 - 1, Index: 7, Start: time.Minute, Duration: time.Second, Live: true}
	s := open(t, c)
	e := s.begin(key("a"), 100)
	e.Place = place
	s.fill(e, content("a", 100))
	s.Persist(e)
	restarted := open(t, c)
	for _, tier := range []string{"disk", "memory"} {
		got := restarted.Get(key("a"))
		if got.Body.Release(); got.Place != place {
			t.Errorf("from %s: %+v", tier, got.Place)
		}
	}
}

func TestBothTiersKeepWhatAViewerIsAboutToReach(t *testing.T) {
	for _, c := range []Config{{MemoryBytes: 6 * kib}, {DiskBytes: 6 * diskBlockBytes, Dir: t.TempDir()}} {
		synctest.Test(t, func(t *testing.T) {
			s, hits := open(t, c), 0
			ask := func(rendition, index int) bool {
				k := numbered(1000*rendition + index)
				place := policy.Place{Rendition: uint64(rendition), Index: int64(index), Start: time.Duration(index) * time.Second, Duration: time.Second}
				hit := s.has(k)
				if !hit {
					e := s.begin(k, kib)
					e.Place = place
					s.fill(e, content("a", kib))
					s.Persist(e)
				}
				s.Access(k, place, kib, kib)
				time.Sleep(time.Second / 5)
				return hit
			}
			// One viewer follows another by three segments, among three who are alone.
			for index := range 40 {
				for rendition := range 4 {
					ask(rendition+1, index)
				}
				if index < 3 {
					time.Sleep(time.Second / 5)
				} else if ask(1, index-3) {
					hits++
				}
			}
			if hits < 33 {
				t.Errorf("%+v: the follower has %d hits of 37", c, hits)
			}
		})
	}
}
