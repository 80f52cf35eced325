package segstore

import (
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"
)

const rememberedPurges = 256

// purgeLog remembers recent purges, so that neither a fill that began before
// one nor a file that it has yet to reach brings an entry back.
type purgeLog[M any] struct {
	// commits is read-locked from a check against the log until the entry is
	// in memory, where a later purge will find it.
	commits sync.RWMutex
	purges  []*purge[M]
	horizon time.Time // the latest purge that has been forgotten
}

type purge[M any] struct {
	at    time.Time
	match func(Key, M) bool
	done  bool
}

// covers reports whether a purge since the fetch matches. commits must be locked.
func (l *purgeLog[M]) covers(key Key, fetched time.Time, meta M) bool {
	for _, p := range slices.Backward(l.purges) {
		if p.at.Before(fetched) {
			break
		}
		if p.match(key, meta) {
			return true
		}
	}
	return false
}

func (l *purgeLog[M]) begin(match func(Key, M) bool) *purge[M] {
	l.commits.Lock()
	defer l.commits.Unlock()
	if len(l.purges) >= rememberedPurges {
		if i := slices.IndexFunc(l.purges, func(p *purge[M]) bool { return p.done }); i >= 0 {
			l.horizon = l.purges[i].at
			l.purges = slices.Delete(l.purges, i, i+1)
		}
	}
	p := &purge[M]{at: time.Now(), match: match}
	l.purges = append(l.purges, p)
	return p
}

func (l *purgeLog[M]) end(p *purge[M]) {
	l.commits.Lock()
	defer l.commits.Unlock()
	p.done = true
}

// Purged reports whether a purge since the entry was fetched matches it.
func (s *Store[M]) Purged(e *Entry[M]) bool {
	s.purges.commits.RLock()
	defer s.purges.commits.RUnlock()
	return s.purges.covers(e.Key, e.Fetched, e.Meta)
}

// Purge removes matching entries and their digests, and returns their number.
// It takes effect at once and returns when the files are gone. If resources is
// not nil, only their variants are considered; otherwise it reads the label of
// every file.
func (s *Store[M]) Purge(resources []string, match func(Key, M) bool) (int, error) {
	ids, names := map[uint32]bool{}, map[string]bool{}
	var shards [shardCount]bool
	for _, resource := range resources {
		id := resourceID(resource)
		ids[id], names[resource], shards[id>>24] = true, true, true
	}
	everywhere := resources == nil
	p := s.purges.begin(func(key Key, meta M) bool { return (everywhere || names[key.Resource]) && match(key, meta) })
	defer s.purges.end(p)

	removed := s.memory.purge(p.match)
	count := len(removed)
	if s.disk == nil {
		return count, nil
	}
	var failure error
	for shard, wanted := range shards {
		if !wanted && !everywhere {
			continue
		}
		for file := range s.disk.list(uint8(shard)) {
			if !ids[file.resource] && !everywhere || !s.purgeReaches(p, file) {
				continue
			}
			if err := s.disk.remove(file.resource, file.id); err != nil {
				failure = fmt.Errorf("a purged file stays on disk and returns after a restart: %w", err)
			} else if !removed[file.id] {
				count++
			}
		}
	}
	return count, failure
}

func (s *Store[M]) purgeReaches(p *purge[M], stored storedFile) bool {
	file, label, err := openEntry[M](s.disk.path(stored.resource, stored.id))
	if err != nil {
		if errors.Is(err, errDamaged) {
			_ = s.disk.remove(stored.resource, stored.id)
		}
		return false
	}
	_ = file.Close()
	return p.match(label.key(), label.Meta)
}
