package caddymodule

import (
	"cmp"
	"errors"
	"fmt"
	"net"
	"path/filepath"
	"slices"
	"sync"

	"github.com/caddyserver/caddy/v2"
	"go.uber.org/zap"

	"github.com/peeredge/peeredge/internal/edge"
	"github.com/peeredge/peeredge/internal/stun"
	"github.com/peeredge/peeredge/segstore"
	"github.com/peeredge/peeredge/tracker"
)

const appID = "peeredge"

func init() { caddy.RegisterModule(new(app)) }

// shared holds the caches, trackers and STUN servers. A reload starts the new
// config before it cleans up the old, so whatever both use lives on.
var shared = caddy.NewUsagePool()

// The keys of shared. A tracker's is its [tracker.Config].
type (
	cacheDir    string
	stunAddress string
)

// resource is a value in shared.
type resource[T any] struct {
	value T
	close func() error
}

func (r resource[T]) Destruct() error { return r.close() }

// app starts the handlers of one config. It has no options: handlers load it,
// because an app is started only if its config really runs.
type app struct {
	handlers []*Handler
	logger   *zap.Logger
	start    func() error
	held     []any // keys of shared
}

func (*app) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: appID, New: func() caddy.Module { return new(app) }}
}

func (a *app) Provision(ctx caddy.Context) error {
	a.logger, a.start = ctx.Logger(), sync.OnceValue(a.startHandlers)
	return nil
}

func (a *app) Start() error { return a.start() }

// Stop leaves all running, since the server may still be finishing requests.
func (*app) Stop() error { return nil }

func (a *app) Cleanup() (err error) {
	for _, h := range a.handlers {
		if h.edge != nil {
			h.edge.Close()
		}
	}
	for _, key := range a.held {
		_, closeErr := shared.Delete(key)
		err = errors.Join(err, closeErr)
	}
	return err
}

func acquire[T any](a *app, key any, open func() (T, func() error, error)) (T, error) {
	got, _, err := shared.LoadOrNew(key, func() (caddy.Destructor, error) {
		value, closeValue, err := open()
		return resource[T]{value, closeValue}, err
	})
	if err != nil {
		return *new(T), err
	}
	a.held = append(a.held, key)
	return got.(resource[T]).value, nil
}

func (a *app) startHandlers() error {
	places, stores, busy := placesOf(a.handlers), a.storeConfigs(), map[string]bool{}
	for _, h := range a.handlers {
		store := stores[h.dir()]
		cache, err := acquire(a, cacheDir(store.Dir), func() (*edge.Cache, func() error, error) {
			cache, err := edge.OpenCache(store)
			return cache, func() error { cache.Close(); return nil }, err
		})
		if err == nil {
			err = cache.Configure(store)
		}
		if err == nil && !h.Peers.Off {
			h.peers, err = acquire(a, h.tracker(), func() (*tracker.Tracker, func() error, error) {
				config := h.tracker()
				config.Logger = a.logger.Named("tracker")
				t, err := tracker.New(config)
				return t, t.Close, err
			})
			h.stunPort = a.startSTUN(h, busy)
		}
		if err != nil {
			return fmt.Errorf("peeredge: %w", err)
		}
		h.edge = edge.New(cache, h.edgeConfig(places[h]))
	}
	return nil
}

// dir returns the folder of the handler's disk tier, or "" if it has none.
func (h *Handler) dir() string {
	if h.Disk.Off {
		return ""
	}
	dir := cmp.Or(caddy.NewReplacer().ReplaceKnown(h.Disk.Dir, ""), filepath.Join(caddy.AppDataDir(), "peeredge"))
	if absolute, err := filepath.Abs(dir); err == nil {
		return absolute
	}
	return dir
}

// storeConfigs merges the options of the handlers that share each folder.
func (a *app) storeConfigs() map[string]segstore.Config {
	stores := map[string]segstore.Config{}
	for _, h := range a.handlers {
		c := stores[h.dir()]
		if c.Policy != "" && h.Policy != "" && c.Policy != h.Policy {
			a.logger.Warn("directives that share a cache name different policies: the first applies; give each its own disk folder",
				zap.String("applied", c.Policy), zap.String("ignored", h.Policy))
		}
		c.MemoryBytes, c.DiskBytes, c.Policy = max(c.MemoryBytes, h.Memory), max(c.DiskBytes, h.Disk.Size), cmp.Or(c.Policy, h.Policy)
		stores[h.dir()] = c
	}
	for dir, c := range stores {
		c.MemoryBytes, c.DiskBytes = cmp.Or(c.MemoryBytes, defaultMemory), cmp.Or(c.DiskBytes, defaultDisk)
		c.Dir, c.Logger = dir, a.logger.Named("store")
		stores[dir] = c
	}
	return stores
}

type stunServer struct{ port int }

// startSTUN returns the port that viewers are told, or 0. Busy holds the
// addresses that have been warned of.
func (a *app) startSTUN(h *Handler, busy map[string]bool) (port int) {
	for _, address := range h.stunAddresses() {
		if busy[address] {
			continue
		}
		server, err := acquire(a, stunAddress(address), func() (stunServer, func() error, error) {
			conn, err := net.ListenPacket("udp", address)
			if err != nil {
				return stunServer{}, nil, err
			}
			return stunServer{conn.LocalAddr().(*net.UDPAddr).Port}, stun.Serve(conn, a.logger.Named("stun")).Close, nil
		})
		if err != nil {
			busy[address] = true
			a.logger.Warn("no STUN server, so viewers behind different NATs cannot link: choose another port with stun, or set stun off", zap.Error(err))
		}
		port = cmp.Or(port, server.port)
	}
	return port
}

func (h *Handler) stunAddresses() (addresses []string) {
	host, port, _ := h.STUN.hostAndPort() // check has read it
	switch {
	case h.STUN.Off:
		return nil
	case host != "" || h.server == nil:
		return []string{net.JoinHostPort(host, port)}
	}
	for _, listen := range h.server.Listen {
		if bound, err := caddy.ParseNetworkAddress(listen); err == nil && !bound.IsUnixNetwork() {
			if bound.IsFdNetwork() {
				bound.Host = ""
			}
			addresses = append(addresses, net.JoinHostPort(bound.Host, port))
		}
	}
	slices.Sort(addresses)
	return slices.Compact(addresses)
}

// eachCache visits the caches of the running config.
func eachCache(visit func(*edge.Cache)) {
	var caches []*edge.Cache
	shared.Range(func(_, value any) bool {
		if r, ok := value.(resource[*edge.Cache]); ok {
			caches = append(caches, r.value)
		}
		return true
	})
	for _, cache := range caches {
		visit(cache)
	}
}

var (
	_ caddy.App          = (*app)(nil)
	_ caddy.Provisioner  = (*app)(nil)
	_ caddy.CleanerUpper = (*app)(nil)
)
