package segstore

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/peeredge/peeredge/segstore/policy"
)

func TestPersistedEntryIsAHitAfterACrash(t *testing.T) {
	c, data := withDisk(t, mib), content("a", 100*kib)
	crashed := open(t, c)
	crashed.store(key("a"), "meta", data)
	want, _ := crashed.Describe(key("a"))

	s := open(t, c)
	if got, ok := s.Peek(key("a")); !ok || got.Meta != "meta" || !got.Fetched.Equal(want.Fetched) || s.memory.alive.Load() != 0 {
		t.Errorf("got %+v, %v, and %d bytes in memory", got, ok, s.memory.alive.Load())
	}
	s.expectHit(key("a"), data)
	// The hit has moved it into memory.
	os.RemoveAll(c.Dir)
	s.expectHit(key("a"), data)
}

func TestEntryLargerThanMemoryIsServedFromItsFile(t *testing.T) {
	s, data := open(t, withDisk(t, kib)), content("a", 200*kib)
	s.store(key("a"), "", data)
	s.expectHit(key("a"), data)

	e := s.Get(key("a"))
	defer e.Body.Release()
	os.Truncate(s.path(key("a")), 100*kib)
	if _, err := readAll(e.Body); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("a file cut under its reader gives %v", err)
	}
}

func TestDeletedFolderIsAMissAndIsMadeAgain(t *testing.T) {
	c, data := withDisk(t, 0), content("a", 100)
	s := open(t, c)
	s.store(key("a"), "", data)
	os.RemoveAll(c.Dir)
	s.expectMiss(key("a"))
	s.store(key("a"), "", data)
	s.expectHit(key("a"), data)
}

func TestFileUnderAnotherKeysNameIsAMiss(t *testing.T) {
	s := open(t, withDisk(t, 0))
	s.store(Key{"a", "one"}, "", content("a", 100))
	os.Rename(s.path(Key{"a", "one"}), s.path(Key{"a", "other"}))
	s.expectUnknown(Key{"a", "other"})
}

func TestReplacedFileIsAMiss(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := withDisk(t, 0)
		s := open(t, c)
		s.store(key("a"), "", content("old", 100))
		file, _ := os.ReadFile(s.path(key("a")))
		time.Sleep(time.Second)
		s.fill(s.begin(key("a"), 100), content("new", 100))
		open(t, c).expectMiss(key("a"))

		// A read-only disk would have kept it.
		os.WriteFile(s.path(key("a")), file, 0o600)
		s.expectMiss(key("a"))
	})
}

func TestRevalidatedEntryKeepsItsFile(t *testing.T) {
	s := open(t, withDisk(t, 0))
	s.store(key("a"), "", content("a", 100))
	e := s.Get(key("a"))
	s.Put(&Entry[string]{Key: e.Key, Fetched: e.Fetched.Add(time.Second), Body: e.Body})
	e.Body.Release()
	s.expectHit(key("a"), content("a", 100))
}

func TestDiskBudgetHolds(t *testing.T) {
	for _, name := range policyNames {
		c := Config{DiskBytes: 1000 * kib, Dir: t.TempDir(), Policy: name}
		s := open(t, c)
		for i := range 40 {
			s.store(numbered(i), "", content("a", 99*kib))
			s.Access(numbered(0), policy.Place{}, 99*kib, 99*kib)
			if files, size := usage(c.Dir); size > c.DiskBytes || files != min(i+1, 10) {
				t.Fatalf("%s: %d files of %d bytes after %d fills", name, files, size, i+1)
			}
		}
		s.expectHit(numbered(0), content("a", 99*kib))

		s.store(key("too large with its label"), "", content("a", 1000*kib-1))
		if files, _ := usage(c.Dir); files != 10 {
			t.Errorf("%s: a file that cannot fit leaves %d others", name, files)
		}
		s.Configure(Config{DiskBytes: 300 * kib, Policy: "lru"})
		if files, _ := usage(c.Dir); files != 3 {
			t.Errorf("%s: %d files in a smaller budget, want 3", name, files)
		}
	}
}

// leaveFiles stores n entries of one block each, a second apart.
func leaveFiles(t *testing.T, c Config, n int) {
	s := open(t, c)
	defer s.Close()
	for i := range n {
		s.store(numbered(i), "", content("a", 100))
		os.Chtimes(s.path(numbered(i)), time.Time{}, time.Now().Add(time.Duration(i-n)*time.Second))
	}
}

func TestRestartWithASmallerBudgetKeepsTheNewest(t *testing.T) {
	for _, name := range policyNames {
		synctest.Test(t, func(t *testing.T) {
			c := withDisk(t, 0)
			leaveFiles(t, c, 20)
			c.DiskBytes, c.Policy = 5*diskBlockBytes, name
			s := open(t, c)
			settle()
			if s.stored(15) != 0 || s.stored(20) != 5 {
				t.Errorf("%s: %d entries, %d of them old", name, s.stored(20), s.stored(15))
			}
		})
	}
}

func TestValidatingAConfigChangesNoFolder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := withDisk(t, 0)
		leaveFiles(t, c, 20)
		unmade := filepath.Join(c.Dir, "unmade")
		for _, dir := range []string{c.Dir, unmade} {
			s := open(t, Config{DiskBytes: 1, Dir: dir})
			time.Sleep(time.Second)
			s.Close()
		}
		_, err := os.Stat(unmade)
		if files, _ := usage(c.Dir); files != 20 || err == nil {
			t.Errorf("%d of 20 files are left; the new folder: %v", files, err)
		}
	})
}

func TestOnlyOurOwnFilesAreEverRemoved(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		kept := map[string]bool{
			"notes.txt": true, "v1/00/notes.txt": true, "v1/00/0000000g-0000000000000000": true,
			"v1/tmp/notes.txt": true, "v2/00/00000000-0000000000000000": true,
			"v1/00/00000000-0000000000000000": false, "v1/tmp/fill-1": false,
		}
		for name := range kept {
			path := filepath.Join(dir, name)
			os.MkdirAll(filepath.Dir(path), 0o700)
			os.WriteFile(path, []byte("x"), 0o600)
			os.Chtimes(path, time.Time{}, time.Now())
		}
		s := open(t, Config{Dir: dir})
		settle()
		if _, err := os.Stat(filepath.Join(dir, "v1/tmp/fill-1")); err != nil {
			t.Errorf("another process may still be writing it: %v", err)
		}
		time.Sleep(temporaryLifetime)
		synctest.Wait()
		s.expectPurge(nil, everything, 0)
		for name, want := range kept {
			if _, err := os.Stat(filepath.Join(dir, name)); (err == nil) != want {
				t.Errorf("%s: want it kept %v, got %v", name, want, err)
			}
		}
	})
}

func (s *testStore) expectOneWarning(about ...string) {
	s.t.Helper()
	all := s.warnings.All()
	if len(all) != 1 {
		s.t.Fatalf("want one warning, got %v", all)
	}
	for _, word := range about {
		if text := fmt.Sprint(all[0].Message, all[0].ContextMap()); !strings.Contains(text, word) {
			s.t.Errorf("%q does not mention %q", text, word)
		}
	}
}

func TestUnwritableFolderLeavesMemoryWorkingWithOneWarning(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		// A file in the folder's place stops root too.
		c, data := withDisk(t, mib), content("a", kib)
		c.Dir = filepath.Join(c.Dir, "cache")
		os.WriteFile(c.Dir, nil, 0o600)
		s := open(t, c)
		settle()
		s.expectOneWarning()
		for i := range 50 {
			s.store(numbered(i), "", data)
			s.expectHit(numbered(i), data)
			time.Sleep(time.Minute)
		}
		s.expectPurge(nil, everything, 50)
		s.expectOneWarning(c.Dir, "not a directory", "disk off")

		os.Remove(c.Dir)
		time.Sleep(time.Second) // a purge covers a fetch of the same instant
		s.store(key("a"), "", data)
		open(t, c).expectHit(key("a"), data)
	})
}

func TestFullDiskWarnsOnceAndMakesALittleRoom(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c, data := withDisk(t, mib), content("a", 100)
		leaveFiles(t, c, 40)
		s := open(t, c)
		settle()
		full := make(chan struct{})
		for range diskWriters {
			go s.disk.write(key("torn"), policy.Place{}, 100, func(w io.Writer) (int64, error) {
				w.Write(data[:50])
				<-full
				return 50, &fs.PathError{Op: "write", Path: c.Dir, Err: syscall.ENOSPC}
			}, nil)
		}
		synctest.Wait()
		close(full)
		synctest.Wait()

		s.store(key("a"), "", data)
		s.expectHit(key("a"), data)
		if files, _ := usage(c.Dir); files != 38 {
			t.Errorf("%d of 40 files are left, want all but a twentieth", files)
		}
		time.Sleep(diskRest)
		s.store(key("b"), "", data)
		open(t, c).expectHit(key("b"), data)
		s.expectOneWarning("no space left")
	})
}

func TestDiskThatCannotKeepUpIsSkipped(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s, start := open(t, withDisk(t, mib)), time.Now()
		for range diskWriters {
			s.disk.writers <- struct{}{}
		}
		s.store(key("a"), "", content("a", 100))
		s.expectHit(key("a"), content("a", 100))
		if waited := time.Since(start); waited != diskWriterWait {
			t.Errorf("Persist took %v", waited)
		}
	})
}

func TestWriteThatALaterCopyOvertakesIsDropped(t *testing.T) {
	c := withDisk(t, mib)
	s := open(t, c)
	earlier := s.begin(key("a"), 100)
	earlier.Fetched = earlier.Fetched.Add(-time.Second)
	s.fill(earlier, content("earlier", 100))
	s.disk.write(key("a"), policy.Place{}, 100, func(w io.Writer) (int64, error) {
		s.store(key("a"), "", content("later", 100))
		return writeEntry(w, earlier)
	}, func() bool { return !s.superseded(earlier) })
	open(t, c).expectHit(key("a"), content("later", 100))
	if files, _ := usage(c.Dir); files != 1 {
		t.Errorf("%d files", files)
	}
}

func TestStoreServesHoweverLongItsScanTakes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const files = 2000
		c, data := withDisk(t, mib), content("a", 100)
		leaveFiles(t, c, files)
		resume := make(chan struct{})
		readDir = func(name string) ([]os.DirEntry, error) {
			<-resume
			return os.ReadDir(name)
		}
		t.Cleanup(func() { readDir = os.ReadDir })

		s := open(t, c)
		s.expectHit(numbered(files-1), data)
		s.store(key("new"), "", data)
		close(resume)
		synctest.Wait()
		if want := int64(files+1) * diskBlockBytes; s.disk.bytes != want {
			t.Errorf("the scan counts %d bytes, want %d", s.disk.bytes, want)
		}
	})
}
