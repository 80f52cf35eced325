package caddymodule

import (
	"maps"
	"slices"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/peeredge/peeredge/internal/stats"
)

// collector reads the process's figures at each scrape, so that its counts outlast
// a reload. Every label takes its values from a fixed list.
type collector struct{}

// Describe names nothing, which makes this an unchecked collector: some metrics are not always there.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (collector) Collect(out chan<- prometheus.Metric) {
	figures, started := snapshot()
	if !started {
		return
	}
	s := scrape{figures, out}
	s.traffic()
	s.cache()
	s.swarms()
	s.faults()
	s.causes()
	for _, group := range stats.Groups {
		s.experience(group)
	}
	s.health()
}

type scrape struct {
	stats.Snapshot
	out chan<- prometheus.Metric
}

// by holds a metric's values by its label. The key of a metric without one is "".
type by map[string]int64

func describe(name, help, label string) *prometheus.Desc {
	return prometheus.NewDesc("caddy_peeredge_"+name, help, nonEmpty(label), nil)
}

func nonEmpty(text string) []string {
	if text == "" {
		return nil
	}
	return []string{text}
}

func (s scrape) send(kind prometheus.ValueType, desc *prometheus.Desc, values by) {
	for label, value := range values {
		s.out <- prometheus.MustNewConstMetric(desc, kind, float64(value), nonEmpty(label)...)
	}
}

func (s scrape) counter(name, help, label string, values by) {
	s.send(prometheus.CounterValue, describe(name, help, label), values)
}

func (s scrape) gauge(name, help, label string, values by) {
	s.send(prometheus.GaugeValue, describe(name, help, label), values)
}

func (s scrape) traffic() {
	n := s.Counts
	s.counter("segment_bytes_total", "Bytes of segments that went to viewers, by where they came from.", "source",
		by{"peers": n[stats.PeerBytes], "turn": n[stats.TURNBytes], "cache": n[stats.CacheBytes], "origin": n[stats.OriginBytes], "cdn": n[stats.CDNBytes]})
	s.counter("unplayed_bytes_total", "Bytes of segments that the edge or a CDN sent and no player got.", "", by{"": n[stats.UnplayedBytes]})
	s.counter("overhead_bytes_total", "Bytes of manifests, headers, errors, scripts and signalling, and the edge's copies of remote media.", "", by{"": n[stats.OverheadBytes]})
	s.counter("cdn_copy_bytes_total", "Bytes of remote media that a CDN sent to the edge. They are part of the overhead.", "", by{"": n[stats.CDNCopyBytes]})
	s.counter("doubted_bytes_total", "Bytes that viewers reported from peers, and that the tracker did not believe.", "", by{"": n[stats.DoubtedBytes]})
	s.counter("fetched_bytes_total", "Bytes of media that the origin sent.", "", by{"": n[stats.FetchedBytes]})
	s.counter("prefetch_bytes_total", "Bytes fetched ahead, by whether a viewer wanted them within two minutes.", "outcome",
		by{"used": n[stats.PrefetchUsedBytes], "wasted": n[stats.PrefetchWastedBytes]})
}

func (s scrape) cache() {
	requests := by{}
	for _, outcome := range stats.Outcomes {
		requests[outcome.String()] = s.Counts[outcome.Requests()]
	}
	s.counter("requests_total", "Requests for media, by how the cache dealt with them.", "outcome", requests)
	s.gauge("cache_bytes", "Bytes that the cache holds.", "tier", by{"memory": s.MemoryBytes, "disk": s.DiskBytes})
	s.gauge("cache_limit_bytes", "Bytes that the cache may hold.", "tier", by{"memory": s.MemoryLimitBytes, "disk": s.DiskLimitBytes})
	s.gauge("catalog_bytes", "Bytes that the catalog of manifests takes.", "", by{"": s.CatalogBytes})
	s.gauge("catalog_limit_bytes", "Bytes that the catalog of manifests may take.", "", by{"": s.CatalogLimitBytes})
	s.counter("catalog_forgotten_total", "Manifests that the catalog forgot or cut short for lack of room.", "", by{"": s.CatalogForgotten})
}

func (s scrape) swarms() {
	n := s.Counts
	s.gauge("viewers", "Viewers connected to the tracker.", "", by{"": int64(s.Viewers)})
	s.gauge("seeds", "Seeds connected to the tracker.", "", by{"": int64(s.Seeds)})
	s.gauge("swarms", "Swarms with a member on this edge.", "", by{"": int64(s.Swarms)})
	s.counter("links_total", "Attempts to link two peers, once for each side that reports one.", "outcome",
		by{"opened": n[stats.LinksOpened], "failed": n[stats.LinksFailed]})
	s.counter("stun_checks_total", "Browsers, by whether they learnt their public address.", "outcome",
		by{"reached": n[stats.STUNReached], "missed": n[stats.STUNMissed]})
	s.counter("bans_total", "Peers that were banned.", "", by{"": n[stats.Bans]})
}

func (s scrape) faults() {
	// An alert sees a counter's first rise only if the counter was there at zero.
	refusals := by{"tracker-full": 0, "address-full": 0}
	maps.Copy(refusals, s.Refusals)
	s.counter("refusals_total", "Connections and requests that the tracker turned down.", "reason", refusals)
	advice := by{}
	for _, kind := range stats.Kinds {
		advice[string(kind)] = oneIf(slices.Contains(s.Advice, kind))
	}
	s.gauge("advice", "1 while the dashboard gives this advice.", "kind", advice)
	if s.Redis {
		s.gauge("redis_up", "1 if Redis took this edge's latest figures.", "", by{"": oneIf(s.RedisUp)})
	}
}

func oneIf(so bool) int64 {
	if so {
		return 1
	}
	return 0
}

func (s scrape) experience(g stats.Group) {
	seconds := func(ms int64) float64 { return float64(ms) / 1000 }
	count := func(m stats.Measure) int64 { return s.Counts[g.Count(m)] }
	time := func(name, help string, m stats.Measure) {
		s.out <- prometheus.MustNewConstMetric(describe(name, help, "group"), prometheus.CounterValue, seconds(count(m)), g.String())
	}
	time("played_seconds_total", "Time that viewers spent playing.", stats.PlayedMs)
	time("stalled_seconds_total", "Time that viewers spent stalled.", stats.StalledMs)
	time("picture_seconds_total", "Time played with a picture.", stats.PictureMs)
	time("picture_line_seconds_total", "That time multiplied by the picture's height.", stats.HeightMs)
	s.counter("stalls_total", "Stalls after the first frame.", "group", by{g.String(): count(stats.Stalls)})

	buckets, starts := map[float64]uint64{}, uint64(0)
	measures := s.Counts.Measures(g)
	for class, n := range measures.Startups() {
		starts += uint64(n)
		buckets[seconds(stats.StartupBoundsMs[class])] = starts
	}
	s.out <- prometheus.MustNewConstHistogram(describe("startup_seconds", "Viewers' waits for their first frame.", "group"),
		starts, seconds(count(stats.StartupMs)), buckets, g.String())
}
