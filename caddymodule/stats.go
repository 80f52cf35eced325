package caddymodule

import (
	"cmp"
	"net"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/caddyserver/caddy/v2"

	"github.com/peeredge/peeredge/caddymodule/internal/command"
	"github.com/peeredge/peeredge/internal/redisconn"
	"github.com/peeredge/peeredge/internal/stats"
)

// The keys of shared for the process's figures, and for each Redis that they go to.
type (
	statsKey    struct{}
	exchangeKey struct{ url, sites string }
)

// snapshot returns this process's figures, or false while no config uses peeredge.
func snapshot() (stats.Snapshot, bool) {
	all := pooled[*stats.Stats]()
	if all == nil {
		return stats.Snapshot{}, false
	}
	return all[0].Snapshot(), true
}

// openStats comes before all that counts.
func (a *app) openStats() (err error) {
	a.stats, err = acquire(a, statsKey{}, func() (*stats.Stats, func() error, error) {
		s := stats.New(a.logger.Named("stats"))
		if command.IsProxy() {
			s.AdviseWithFlags()
		}
		return s, s.Close, nil
	})
	return err
}

// publishStats keeps a history if a dashboard may show it, here or on another edge.
func (a *app) publishStats(stunBusy bool) error {
	a.stats.Rename(a.edgeName())
	a.detach = a.stats.Attach(stats.Source{Collect: func(c *stats.Sample) { c.STUNBusy = c.STUNBusy || stunBusy }})
	sites := map[string][]string{}
	for _, h := range a.handlers {
		if url := h.redisURL(); url != "" {
			sites[url] = append(sites[url], h.route.SitePatterns()...)
		}
	}
	if len(a.dashboards)+len(sites) > 0 {
		a.stats.Keep(filepath.Join(caddy.AppDataDir(), "peeredge-stats"))
	}
	for url, names := range sites {
		names = slices.Compact(slices.Sorted(slices.Values(names)))
		_, err := acquire(a, exchangeKey{url, strings.Join(names, "\n")}, func() (struct{}, func() error, error) {
			target, err := redisconn.Parse(url)
			if err != nil {
				return struct{}{}, nil, err
			}
			stop := a.stats.Share(target, names)
			return struct{}{}, func() error { stop(); return nil }, nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// edgeName has a port, since one machine may run several edges.
func (a *app) edgeName() string {
	for _, d := range a.dashboards {
		if name := caddy.NewReplacer().ReplaceKnown(d.Name, ""); name != "" {
			return name
		}
	}
	host, _ := os.Hostname()
	host = cmp.Or(host, "edge")
	for _, h := range a.handlers {
		if h.server != nil && len(h.server.Listen) > 0 {
			if address, err := caddy.ParseNetworkAddress(h.server.Listen[0]); err == nil && address.StartPort > 0 {
				return net.JoinHostPort(host, strconv.Itoa(int(address.StartPort)))
			}
		}
	}
	return host
}
