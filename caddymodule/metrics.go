package caddymodule

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/peeredge/peeredge/internal/edge"
)

var prefetchBytes = prometheus.NewDesc("caddy_peeredge_prefetch_bytes_total",
	"Bytes fetched ahead, by whether a viewer wanted them within two minutes.", []string{"outcome"}, nil)

// collector reads the caches at each scrape, so that its counts outlast a reload.
type collector struct{}

func (collector) Describe(out chan<- *prometheus.Desc) { out <- prefetchBytes }

func (collector) Collect(out chan<- prometheus.Metric) {
	var used, wasted int64
	eachCache(func(cache *edge.Cache) {
		u, w := cache.Prefetched()
		used, wasted = used+u, wasted+w
	})
	out <- prometheus.MustNewConstMetric(prefetchBytes, prometheus.CounterValue, float64(used), "used")
	out <- prometheus.MustNewConstMetric(prefetchBytes, prometheus.CounterValue, float64(wasted), "wasted")
}
