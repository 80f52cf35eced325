package cache

import (
	"time"

	"github.com/peeredge/peeredge/internal/catalog"
	"github.com/peeredge/peeredge/internal/edge/origin"
	"github.com/peeredge/peeredge/internal/manifest"
	"github.com/peeredge/peeredge/internal/prefetch"
)

// Client is one directive's use of a Cache.
type Client struct {
	*Cache
	Config
	Origin *origin.Client
	// Queue bounds the fetches that no viewer waits for.
	Queue *prefetch.Queue
	// Serial is not 0, and tells it from the clients before a reload.
	Serial uint32
}

// Config is what a directive says about storing.
type Config struct {
	TTL time.Duration
	// SegmentBytes bounds what is stored in one piece.
	SegmentBytes int64
	Manifests    manifest.Limits
	Ahead        prefetch.Bounds
	// Peers says that peers may ask about its segments.
	Peers bool
	// ShareDoubt, if set, passes a doubt about a manifest at host to the other edges. It must not wait.
	ShareDoubt func(host string, d Doubt)
	// OnStored hears of each reply that has been stored whole.
	OnStored func(*Request, *Entry)
	// OnManifest, if set, hears of each manifest that the catalog has taken in.
	OnManifest func(*Request, catalog.Source, *manifest.Manifest)
}

// NewClient returns a client that purges take into account until it is closed.
func (c *Cache) NewClient(upstream *origin.Client, config Config) *Client {
	client := &Client{Cache: c, Config: config, Origin: upstream, Queue: prefetch.NewQueue(config.Ahead), Serial: c.serials.Add(1)}
	c.clients.Store(client, nil)
	return client
}

// Withdraw closes the client. Its requests and fills run to their end.
func (c *Client) Withdraw() { c.clients.Delete(c) }
