// Package cache looks requests up in the store, and fills it from the origin. It owns
// the entries, the fills and slice downloads under way, the catalog of what manifests
// list, the hints, and purges.
//
// It asks package rules what may be shared. It must not know prefetch plans, the
// tracker, or how a viewer is answered.
package cache

import (
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/peeredge/peeredge/internal/catalog"
	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/edge/rules"
	"github.com/peeredge/peeredge/internal/prefetch"
	"github.com/peeredge/peeredge/internal/stats"
	"github.com/peeredge/peeredge/segstore"
)

const (
	// DefaultSegmentBytes is the default of [Config.SegmentBytes].
	DefaultSegmentBytes = 64 << 20
	// The catalog may take leastCatalogBytes, and a share of the memory tier's size besides.
	leastCatalogBytes = 32 << 20
	catalogShare      = 10
)

type (
	// Entry is a stored reply with its body.
	Entry = segstore.Entry[*Record]
	// Description is what the store knows of an entry, without its bytes.
	Description = segstore.Description[*Record]
)

// Cache is what all directives share and what outlasts a reload: the stored
// replies, the fetches under way, and what manifests and origins have shown.
type Cache struct {
	Store          *segstore.Store[*Record]
	Catalog        *catalog.Catalog
	Fills          fills
	downloads      downloads
	Hints          *hints
	samples        *lru.Cache[uint64, rules.Sample]
	manifestMemory *manifestMemory
	accounting     prefetch.Accounting
	receipts       *lru.Cache[uint64, *prefetch.Receipt]
	Listings       signals
	sources        *lru.Cache[uint64, *cachekey.Source] // by the catalog's name for each
	hosts          storedHosts
	serials        atomic.Uint32
	clients        sync.Map     // of *Client
	writing        sync.RWMutex // read-locked by each write to disk
}

// Open returns at once, however much the disk holds.
func Open(c segstore.Config) (*Cache, error) {
	entries, err := segstore.Open[*Record](c)
	if err != nil {
		return nil, err
	}
	return &Cache{
		Store:          entries,
		Catalog:        catalog.New(catalogBytes(c)),
		Hints:          newHints(),
		samples:        cachekey.NewTable[rules.Sample](cachekey.TableRows),
		manifestMemory: newManifestMemory(),
		receipts:       cachekey.NewTable[*prefetch.Receipt](4 << 10),
		sources:        cachekey.NewTable[*cachekey.Source](4 << 10),
	}, nil
}

func catalogBytes(c segstore.Config) int64 { return leastCatalogBytes + c.MemoryBytes/catalogShare }

// Running returns how many fills and downloads are under way.
func (c *Cache) Running() int {
	c.Fills.mu.Lock()
	n := len(c.Fills.running)
	c.Fills.mu.Unlock()
	c.downloads.mu.Lock()
	defer c.downloads.mu.Unlock()
	return n + len(c.downloads.running)
}

// Configure applies new budgets and a new policy.
func (c *Cache) Configure(config segstore.Config) error {
	c.Catalog.SetLimit(catalogBytes(config))
	return c.Store.Configure(config)
}

// Prefetched returns the bytes fetched ahead that a viewer then wanted, and those that none did.
func (c *Cache) Prefetched() (used, wasted int64) { return c.accounting.Totals(time.Now()) }

// Close lets the writes to disk that have begun finish, and frees the memory.
func (c *Cache) Close() {
	c.writing.Lock()
	defer c.writing.Unlock()
	c.Store.Close()
}

// persist writes e to disk. The caller holds its body.
func (c *Cache) persist(e *Entry) {
	if !e.Meta.Lasting() {
		return
	}
	c.writing.RLock()
	defer c.writing.RUnlock()
	c.Store.Persist(e)
}

// Drop removes one entry, unless a later copy has taken its place.
func (c *Cache) Drop(e *Entry) {
	key, born := e.Key, e.Meta.Born
	// A file that stays is checked with the origin before it is used again.
	_, _ = c.Store.Purge([]string{key.Resource}, func(k segstore.Key, r *Record) bool {
		return k == key && (r == nil || !r.Born.After(born.Add(time.Microsecond)))
	})
}

// Use records that a viewer wanted what is under key. A record that has been to
// disk and back has lost its receipt.
func (c *Cache) Use(key segstore.Key, r *Record) {
	if r.receipt != nil {
		r.receipt.Use()
	} else if !r.used.Load() {
		r.used.Store(true)
		receipt, _ := c.receipts.Peek(cachekey.Hash(key.Resource, key.Variant))
		receipt.Use()
	}
}

// Collect adds the sizes of the store and the catalog, and settles the prefetches whose fate is known.
func (c *Cache) Collect(sample *stats.Sample) {
	c.Prefetched()
	u := c.Store.Usage()
	sample.MemoryBytes, sample.MemoryLimitBytes = sample.MemoryBytes+u.Memory, sample.MemoryLimitBytes+u.MemoryLimit
	sample.DiskBytes, sample.DiskLimitBytes = sample.DiskBytes+u.Disk, sample.DiskLimitBytes+u.DiskLimit
	listed := c.Catalog.Usage()
	sample.CatalogBytes += listed.Bytes
	sample.CatalogLimitBytes += listed.LimitBytes
	sample.CatalogForgotten += listed.Forgotten
}
