package caddymodule

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/peeredge/peeredge/internal/cause"
)

// causes are gauges, because a viewer's word can move bytes that were sent earlier to another cause.
func (s scrape) causes() {
	bytes := map[string]int64{}
	for _, c := range s.Unsaved.Causes {
		bytes[c.Cause] = c.Bytes
	}
	unsaved := prometheus.NewDesc("caddy_peeredge_unsaved_bytes", "Bytes of the last five minutes that peers did not save, by cause.", []string{"cause", "group"}, nil)
	for _, c := range cause.All() {
		s.out <- prometheus.MustNewConstMetric(unsaved, prometheus.GaugeValue, float64(bytes[c.String()]), c.String(), string(c.Group()))
	}
	reachable := describe("reachable_offload_ratio", "The offload that the audience of the last five minutes could have reached.", "")
	s.out <- prometheus.MustNewConstMetric(reachable, prometheus.GaugeValue, s.Unsaved.ReachableOffload)
}
