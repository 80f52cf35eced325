package cache

import (
	"context"
	"errors"
	"fmt"
	"io"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/peeredge/peeredge/internal/manifest"
)

const (
	// freeManifestBytes is what any reply may have in hand, so that a usual live
	// manifest is never turned away. Its connections cost about as much.
	freeManifestBytes = 64 << 10
	// smallManifestBytes tells the manifests of long titles from the huge.
	smallManifestBytes = 1 << 20
	// So many small manifests are parsed at once, and as many large ones as fit in
	// largeParsingBytes, or else one. Each may take ten times its size, or more.
	smallParsers      = 4
	largeParsingBytes = 8 << 20
)

var errManifestMemory = errors.New("too many large manifests are being read at once")

// manifestMemory bounds the memory of all the manifests that are being read together.
type manifestMemory struct {
	mu    sync.Mutex
	bytes int64

	small, large *semaphore.Weighted
}

func newManifestMemory() *manifestMemory {
	return &manifestMemory{small: semaphore.NewWeighted(smallParsers), large: semaphore.NewWeighted(largeParsingBytes)}
}

// awaitParser waits for a turn to parse a manifest of this size. A turn waits for
// no network, and a small manifest for no large one.
func (t *manifestMemory) awaitParser(size int64) (done func()) {
	turns, weight := t.small, int64(1)
	if size > smallManifestBytes {
		turns, weight = t.large, min(size, largeParsingBytes)
	}
	_ = turns.Acquire(context.Background(), weight) // only a context can fail it
	return func() { turns.Release(weight) }
}

// A manifestBuffer is the memory of one reply, in which no manifest is larger than limit.
type manifestBuffer struct {
	all   *manifestMemory
	limit int64
	bytes int64 // guarded by all.mu
}

// resize exchanges a buffer for one of another size, if there is room. All
// buffers share four times the limit, of which the last quarter is for small ones.
func (r *manifestBuffer) resize(from, to int64) bool {
	room := 3 * max(r.limit+1, smallManifestBytes)
	if to <= smallManifestBytes {
		room += room / 3
	}
	r.all.mu.Lock()
	defer r.all.mu.Unlock()
	if to > freeManifestBytes && r.all.bytes+to-from > room {
		return false
	}
	r.all.bytes += to - from
	r.bytes += to - from
	return true
}

// end gives the memory back. It may be called more than once.
func (r *manifestBuffer) end() {
	r.all.mu.Lock()
	defer r.all.mu.Unlock()
	r.all.bytes -= r.bytes
	r.bytes = 0
}

func (r *manifestBuffer) tooLarge() error {
	return fmt.Errorf("%w: more than %d bytes; shorten it or raise the limit", manifest.ErrTooLarge, r.limit)
}

// readAll reads a body whose size is known, or else -1. With an error it returns
// what it has taken from the body. It never waits for room, which a stalled
// viewer might hold for long.
func (r *manifestBuffer) readAll(body io.Reader, size int64) (data []byte, err error) {
	if size > r.limit {
		return nil, r.tooLarge()
	}
	for err == nil {
		if had := int64(cap(data)); len(data) == cap(data) {
			// One byte more shows the end, or that the limit is passed.
			next := min(max(2*had, 4<<10), r.limit+1)
			if size >= had {
				next = size + 1
			}
			if !r.resize(had, next) {
				return data, errManifestMemory
			}
			data = append(make([]byte, 0, next), data...)
		}
		var n int
		n, err = body.Read(data[len(data):cap(data)])
		if data = data[:len(data)+n]; int64(len(data)) > r.limit {
			return data, r.tooLarge()
		}
	}
	if errors.Is(err, io.EOF) {
		return data, nil
	}
	return data, err
}
