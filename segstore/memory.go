package segstore

import (
	"bytes"
	"crypto/sha256"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/peeredge/peeredge/segstore/policy"
)

// entryOverhead is about what an entry's headers and index slots take of the Go
// heap, with the collector's slack.
const entryOverhead = 3 << 10

// memoryTier holds entries within a budget of body bytes.
//
// Two further bounds keep the process near that budget. Bodies that are being
// filled, or that a slow viewer still reads after their eviction, may add
// headroom. Bookkeeping and small bodies, which live on the Go heap, may add
// overheadLimit.
type memoryTier[M any] struct {
	alive atomic.Int64 // bytes of all bodies that someone holds
	// byKey maps each Key in entries to its *resident. It changes under mu, and
	// hits read it without.
	byKey sync.Map

	mu       sync.Mutex
	limit    int64
	bytes    int64
	overhead int64
	entries  map[uint64]*Entry[M]
	evicted  *evictedLog[M]
	policy   policy.Policy
}

// resident is an entry in memory, with the id that is costly to compute.
type resident[M any] struct {
	Entry[M]
	id uint64
}

// Description is all that is known of an entry but its bytes.
type Description[M any] struct {
	Fetched time.Time
	Meta    M
	Size    int64
	// Digests holds the SHA-256 of each block.
	Digests [][sha256.Size]byte
}

func describe[M any](e *Entry[M]) Description[M] {
	return Description[M]{Fetched: e.Fetched, Meta: e.Meta, Size: e.Body.size, Digests: e.Body.digests}
}

func headroom(limit int64) int64      { return limit/4 + 32<<20 }
func overheadLimit(limit int64) int64 { return limit/8 + 24<<20 }

func overheadOf[M any](e *Entry[M]) int64 {
	// Viewers choose how long a key is.
	overhead := entryOverhead + 2*int64(e.Key.length())
	if e.Body.size < 16<<10 {
		overhead += e.Body.size
	}
	return overhead
}

func newMemoryTier[M any](limit int64, p policy.Policy) *memoryTier[M] {
	return &memoryTier[M]{limit: limit, entries: map[uint64]*Entry[M]{}, evicted: newEvictedLog[M](), policy: p}
}

func (m *memoryTier[M]) newBody(size int64) *Body {
	b := &Body{size: size, alive: &m.alive}
	b.Hold()
	return b
}

// newPage returns a body in one piece of memory, or nil if there is no room.
func (m *memoryTier[M]) newPage(size int64) *Body {
	if !m.reserve(size) {
		return nil
	}
	b := m.newBody(size)
	page, mapped := allocate(int(size))
	b.storage = storage{pages: [][]byte{page}, pageBytes: size, mapped: mapped, charged: size}
	return b
}

// reserve counts size bytes as alive if they fit. It never gives up more than
// half the tier for them, so that slow viewers cannot empty it.
func (m *memoryTier[M]) reserve(size int64) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	// The size is an origin's claim, and adding to it could overflow.
	ceiling := m.limit + headroom(m.limit) - size
	for m.alive.Load() > ceiling {
		spare := max(m.bytes-m.limit/2, 0)
		if m.alive.Load()-spare > ceiling || !m.evict() {
			return false
		}
	}
	m.alive.Add(size)
	return true
}

// compact returns a held body with the same bytes in one page, or nil if the
// tier cannot take it. The body must be complete.
func (m *memoryTier[M]) compact(b *Body) *Body {
	if b.inOnePage() {
		b.Hold()
		return b
	}
	if !m.fits(b.size) {
		return nil
	}
	c := m.newPage(b.size)
	if c == nil {
		return nil
	}
	into := bytes.NewBuffer(c.pages[0][:0])
	for int64(into.Len()) < b.size {
		if _, err := b.writeTo(into, int64(into.Len()), b.size); err != nil {
			c.Release()
			return nil
		}
	}
	c.digests, c.checksum = b.digests, b.checksum
	c.seal()
	return c
}

func (m *memoryTier[M]) fits(size int64) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return size <= m.limit
}

func (m *memoryTier[M]) find(key Key) *resident[M] {
	found, _ := m.byKey.Load(key)
	r, _ := found.(*resident[M])
	return r
}

// id is key.id(), but quicker for an entry in memory.
func (m *memoryTier[M]) id(key Key) uint64 {
	if r := m.find(key); r != nil {
		return r.id
	}
	return key.id()
}

func (m *memoryTier[M]) get(key Key) *Entry[M] {
	if r := m.find(key); r != nil && r.Body.tryHold() {
		return &r.Entry
	}
	// The entry may be between two copies, which must not pass for a miss.
	m.mu.Lock()
	defer m.mu.Unlock()
	r := m.find(key)
	if r == nil {
		return nil
	}
	r.Body.Hold()
	return &r.Entry
}

func (m *memoryTier[M]) describe(key Key) (Description[M], bool) {
	if r := m.find(key); r != nil {
		return describe(&r.Entry), true
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if r := m.find(key); r != nil {
		return describe(&r.Entry), true
	}
	return m.evicted.get(key)
}

// replaces reports whether d is a later copy with other bytes. One with the same
// bytes was only revalidated, and the earlier copy is as good.
func (d Description[M]) replaces(earlier Description[M]) bool {
	return d.Fetched.After(earlier.Fetched) && !slices.Equal(d.Digests, earlier.Digests)
}

// put stores e unless a later copy is there. If its bytes do not fit, it still
// takes the place of an earlier copy, as an evicted entry.
func (m *memoryTier[M]) put(e *Entry[M]) {
	body, id := m.compact(e.Body), e.Key.id()
	if body != nil {
		defer body.Release()
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if old := m.entries[id]; old != nil && old.Key == e.Key && old.Fetched.After(e.Fetched) {
		return
	}
	if gone, ok := m.evicted.get(e.Key); ok && gone.replaces(describe(e)) {
		return
	}
	m.remove(id)
	if body == nil || body.size > m.limit {
		m.evicted.add(e)
		return
	}
	m.evicted.remove(e.Key)
	body.Hold()
	r := &resident[M]{Entry[M]{Key: e.Key, Fetched: e.Fetched, Place: e.Place, Meta: e.Meta, Body: body}, id}
	m.entries[id] = &r.Entry
	m.byKey.Store(e.Key, r)
	m.bytes += body.size
	m.overhead += overheadOf(e)
	m.policy.Add(policy.Segment{ID: id, Size: body.size, Place: e.Place}, time.Now())
	m.trim()
}

func (m *memoryTier[M]) trim() {
	for m.bytes > m.limit || m.overhead > overheadLimit(m.limit) {
		if !m.evict() {
			return
		}
	}
}

func (m *memoryTier[M]) evict() bool {
	id, ok := m.policy.Victim(time.Now())
	if ok {
		m.evicted.add(m.entries[id])
		m.remove(id)
	}
	return ok
}

func (m *memoryTier[M]) remove(id uint64) {
	e := m.entries[id]
	if e == nil {
		return
	}
	delete(m.entries, id)
	m.byKey.Delete(e.Key)
	m.policy.Remove(id)
	m.bytes -= e.Body.size
	m.overhead -= overheadOf(e)
	e.Body.Release()
}

func (m *memoryTier[M]) access(batch []*access) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, a := range batch {
		m.policy.Access(a.segment, a.served, a.at)
	}
}

// purge removes what matches, digests included, and returns the ids that had bytes.
func (m *memoryTier[M]) purge(match func(Key, M) bool) map[uint64]bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	removed := map[uint64]bool{}
	for id, e := range m.entries {
		if match(e.Key, e.Meta) {
			m.remove(id)
			removed[id] = true
		}
	}
	m.evicted.purge(match)
	return removed
}

// configure sets the budget and, if p is not nil, hands the entries to a new policy.
func (m *memoryTier[M]) configure(limit int64, p policy.Policy) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if p != nil {
		for _, e := range slices.SortedFunc(maps.Values(m.entries), func(a, b *Entry[M]) int { return a.Fetched.Compare(b.Fetched) }) {
			p.Add(policy.Segment{ID: e.Key.id(), Size: e.Body.size, Place: e.Place}, e.Fetched)
		}
		p.Restore(m.policy.Records())
		m.policy = p
	}
	m.limit = limit
	m.trim()
}
