package segstore

import (
	"crypto/sha256"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

const (
	evictedCount = 4096
	// evictedBytes bounds the keys and digests, which are long for large segments.
	evictedBytes    = 8 << 20
	evictedLifetime = time.Hour
)

// evictedLog describes entries that have left memory, so that peers can go on
// sharing what the edge has given up. The memory tier's lock guards it.
type evictedLog[M any] struct {
	entries *simplelru.LRU[Key, evictedEntry[M]]
	bytes   int
}

type evictedEntry[M any] struct {
	Description[M]
	at time.Time
}

func (e evictedEntry[M]) cost(key Key) int { return key.length() + len(e.Digests)*sha256.Size }

func newEvictedLog[M any]() *evictedLog[M] {
	l := &evictedLog[M]{}
	// A positive size cannot be refused.
	l.entries, _ = simplelru.NewLRU(evictedCount, func(key Key, e evictedEntry[M]) { l.bytes -= e.cost(key) })
	return l
}

func (l *evictedLog[M]) add(e *Entry[M]) {
	gone := evictedEntry[M]{describe(e), time.Now()}
	l.remove(e.Key)
	l.entries.Add(e.Key, gone)
	for l.bytes += gone.cost(e.Key); l.bytes > evictedBytes; {
		l.entries.RemoveOldest()
	}
}

func (l *evictedLog[M]) get(key Key) (Description[M], bool) {
	gone, ok := l.entries.Get(key)
	if ok && time.Since(gone.at) >= evictedLifetime {
		l.remove(key)
		return Description[M]{}, false
	}
	return gone.Description, ok
}

func (l *evictedLog[M]) remove(key Key) { l.entries.Remove(key) }

func (l *evictedLog[M]) purge(match func(Key, M) bool) {
	for _, key := range l.entries.Keys() {
		if gone, _ := l.entries.Peek(key); match(key, gone.Meta) {
			l.remove(key)
		}
	}
}
