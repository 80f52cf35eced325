package segstore

import (
	"bytes"
	"context"
	"crypto/sha256"
	"flag"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"
	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"
)

func TestMain(m *testing.M) {
	flag.Set("rapid.seed", "1") // the command line may still choose another
	goleak.VerifyTestMain(m)
}

const (
	kib = 1 << 10
	mib = 1 << 20
)

var policyNames = []string{"forecast", "popularity", "hyper", "window", "reward", "lru"}

// testStore keeps a string as Meta.
type testStore struct {
	*Store[string]
	t        *testing.T
	warnings *observer.ObservedLogs
}

// open returns a store that must have freed every body by the end of the test.
func open(t *testing.T, c Config) *testStore {
	t.Helper()
	core, warnings := observer.New(zap.WarnLevel)
	c.Logger = zap.New(core)
	s, err := Open[string](c)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		s.Close()
		if alive := s.memory.alive.Load(); alive != 0 && !t.Failed() {
			t.Errorf("%d bytes of memory were never freed", alive)
		}
		if s.disk != nil && s.disk.spooled != 0 && !t.Failed() {
			t.Errorf("%d bytes of temporary files were never freed", s.disk.spooled)
		}
	})
	return &testStore{s, t, warnings}
}

func withDisk(t *testing.T, memoryBytes int64) Config {
	return Config{MemoryBytes: memoryBytes, DiskBytes: 64 * mib, Dir: t.TempDir(), Policy: "lru"}
}

// settle lets a store on synctest's clock take its folder over.
func settle() {
	time.Sleep(settleTime)
	synctest.Wait()
}

func key(name string) Key { return Key{Resource: name} }

// content returns bytes that differ for each seed and from block to block.
func content(seed string, size int) []byte {
	data := make([]byte, size)
	rand.NewChaCha8(sha256.Sum256([]byte(seed))).Read(data)
	return data
}

func digestsOf(data []byte) (digests [][sha256.Size]byte) {
	for block := range slices.Chunk(data, BlockSize) {
		digests = append(digests, sha256.Sum256(block))
	}
	return digests
}

// begin returns an entry that is held until the test ends.
func (s *testStore) begin(k Key, size int) *Entry[string] {
	s.t.Helper()
	body, err := s.Begin(int64(size))
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(body.Release)
	return &Entry[string]{Key: k, Fetched: time.Now(), Body: body}
}

func (s *testStore) fill(e *Entry[string], data []byte) {
	s.t.Helper()
	if err := s.Fill(e, bytes.NewReader(data), 64*mib); err != nil {
		s.t.Error(err)
	}
}

// store does what the edge does on a miss.
func (s *testStore) store(k Key, meta string, data []byte) {
	s.t.Helper()
	body, err := s.Begin(int64(len(data)))
	if err != nil {
		s.t.Errorf("%v: %v", k, err)
		return
	}
	defer body.Release()
	e := &Entry[string]{Key: k, Fetched: time.Now(), Meta: meta, Body: body}
	s.fill(e, data)
	s.Persist(e)
}

func readAll(b *Body) ([]byte, error) {
	var got bytes.Buffer
	_, err := b.CopyTo(context.Background(), &got, 0, -1, nil)
	return got.Bytes(), err
}

func (s *testStore) expectHit(k Key, want []byte) {
	s.t.Helper()
	e := s.Get(k)
	if e == nil {
		s.t.Fatalf("%v is a miss", k)
	}
	defer e.Body.Release()
	if got, err := readAll(e.Body); err != nil || !bytes.Equal(got, want) || e.Body.Size() != int64(len(want)) {
		s.t.Fatalf("%v: got %d bytes, %v; want the %d that were stored", k, len(got), err, len(want))
	}
	if d, ok := s.Describe(k); !ok || d.Size != int64(len(want)) || !slices.Equal(d.Digests, digestsOf(want)) {
		s.t.Fatalf("%v: wrong description, of %d bytes", k, d.Size)
	}
}

func (s *testStore) has(k Key) bool {
	e := s.Get(k)
	if e != nil {
		e.Body.Release()
	}
	return e != nil
}

func (s *testStore) expectMiss(k Key) {
	s.t.Helper()
	if s.has(k) {
		s.t.Fatalf("%v is a hit", k)
	}
	if _, ok := s.Peek(k); ok {
		s.t.Fatalf("%v is a miss that Peek finds", k)
	}
}

// expectUnknown checks that the digests are gone too.
func (s *testStore) expectUnknown(k Key) {
	s.t.Helper()
	s.expectMiss(k)
	if _, ok := s.Describe(k); ok {
		s.t.Fatalf("%v is still described", k)
	}
}

func (s *testStore) path(k Key) string { return s.disk.path(resourceID(k.Resource), k.id()) }

// usage counts the files under dir, and their bytes. Access records are left out.
func usage(dir string) (files int, size int64) {
	filepath.WalkDir(dir, func(_ string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && entry.Name() != "records" {
			info, _ := entry.Info()
			files, size = files+1, size+info.Size()
		}
		return nil
	})
	return files, size
}

// exhaustMemory takes all room for bodies, as slow viewers would.
func (s *testStore) exhaustMemory(leave int64) {
	taken := s.memory.limit + headroom(s.memory.limit) - leave
	s.memory.alive.Add(taken)
	s.t.Cleanup(func() { s.memory.alive.Add(-taken) })
}
