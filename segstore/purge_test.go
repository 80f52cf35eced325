package segstore

import (
	"os"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

func everything(Key, string) bool { return true }

func (s *testStore) expectPurge(resources []string, match func(Key, string) bool, want int) {
	s.t.Helper()
	if n, err := s.Purge(resources, match); n != want || err != nil {
		s.t.Fatalf("purged %d, %v; want %d", n, err, want)
	}
}

func TestPurgeRemovesWhatMatchesFromEveryTier(t *testing.T) {
	for name, c := range map[string]Config{"memory": {MemoryBytes: mib}, "disk": withDisk(t, 0), "both": withDisk(t, mib)} {
		t.Run(name, func(t *testing.T) {
			s, data := open(t, c), content("a", 100)
			purged := []Key{{"a", "gzip"}, {"a", ""}, key("b")}
			for _, k := range purged {
				s.store(k, "live", data)
			}
			s.store(key("c"), "film", data)

			s.expectPurge([]string{}, everything, 0)
			s.expectPurge([]string{"a", "never stored"}, everything, 2)
			s.expectHit(key("b"), data)
			s.expectPurge(nil, func(_ Key, meta string) bool { return meta == "live" }, 1)
			s.expectHit(key("c"), data)
			for _, k := range purged {
				s.expectUnknown(k)
				open(t, c).expectUnknown(k)
			}
		})
	}
}

func TestPurgeWithdrawsTheDigestsOfEvictedEntries(t *testing.T) {
	s := open(t, Config{})
	s.store(key("a"), "", content("a", 100))
	s.expectPurge(nil, everything, 0)
	s.expectUnknown(key("a"))
}

func TestFillThatBeganBeforeAPurgeIsServedAndNotStored(t *testing.T) {
	for name, laterPurges := range map[string]int{"remembered": 0, "forgotten": rememberedPurges} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				c := withDisk(t, mib)
				s, data := open(t, c), content("a", 100)
				e := s.begin(key("a"), len(data))
				time.Sleep(time.Second)
				s.expectPurge([]string{"a"}, everything, 0)
				for range laterPurges {
					s.expectPurge([]string{"other"}, everything, 0)
				}
				s.fill(e, data)
				s.Persist(e)
				if got, err := readAll(e.Body); len(got) != len(data) || err != nil {
					t.Errorf("its viewers get %d bytes, %v", len(got), err)
				}
				s.expectUnknown(key("a"))
				open(t, c).expectUnknown(key("a"))

				time.Sleep(time.Second)
				s.store(key("a"), "", data)
				s.expectHit(key("a"), data)
				if len(s.purges.purges) > rememberedPurges {
					t.Errorf("%d purges are remembered", len(s.purges.purges))
				}
			})
		})
	}
}

func TestPurgeLeavesOtherFillsAlone(t *testing.T) {
	s := open(t, Config{MemoryBytes: mib})
	purged, other := s.begin(key("a"), 1), s.begin(key("b"), 1)
	s.expectPurge([]string{"a"}, everything, 0)
	if !s.Purged(purged) || s.Purged(other) {
		t.Errorf("purged: %v and %v", s.Purged(purged), s.Purged(other))
	}
	s.fill(other, []byte{1})
	s.expectHit(key("b"), []byte{1})
}

// A file that is still there stands for one that the purge has yet to reach, or
// that a read-only disk keeps.
func TestPurgedFileThatRemainsIsAMiss(t *testing.T) {
	s := open(t, withDisk(t, mib))
	s.store(key("a"), "", content("a", 100))
	file, _ := os.ReadFile(s.path(key("a")))
	s.expectPurge(nil, everything, 1)
	os.WriteFile(s.path(key("a")), file, 0o600)
	s.expectUnknown(key("a"))
}

func TestPurgeReportsAFolderItCannotRead(t *testing.T) {
	s := open(t, withDisk(t, mib))
	s.store(key("a"), "", content("a", 100))
	// A link to itself stops root too.
	folder := s.disk.folder(shardOf(resourceID("a")) + 1)
	if err := os.Symlink(folder, folder); err != nil {
		t.Fatal(err)
	}
	if n, err := s.Purge(nil, everything); n != 1 || err == nil {
		t.Errorf("purged %d, %v", n, err)
	}
}

func TestNothingFetchedBeforeAPurgeSurvivesARaceWithIt(t *testing.T) {
	c := withDisk(t, mib)
	s, data := open(t, c), content("a", 100)
	for i := range 200 {
		k := numbered(i)
		s.store(k, "", data)
		s.memory.purge(everything) // so that Get reads the file
		e := s.begin(k, len(data))
		var running sync.WaitGroup
		running.Go(func() {
			s.fill(e, data)
			s.Persist(e)
		})
		running.Go(func() { s.has(k) })
		running.Go(func() { s.Purge([]string{k.Resource}, everything) })
		running.Wait()
		s.expectUnknown(k)
	}
	if files, _ := usage(c.Dir); files > 0 {
		t.Errorf("%d files would return after a restart", files)
	}
}
