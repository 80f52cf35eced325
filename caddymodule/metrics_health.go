package caddymodule

import (
	"github.com/prometheus/client_golang/prometheus"

	"github.com/peeredge/peeredge/internal/stats"
)

// health has the metrics that say whether viewers can play, and whether the origin is to blame.
func (s scrape) health() {
	s.origin()
	s.gauge("stuck_viewers", "Viewers whose playback has failed, or stood still for over 10 s.", "", by{"": int64(s.StuckViewers)})
	s.counter("playback_failures_total", "Times that a viewer got stuck.", "reason", by{
		"starting": s.Counts[stats.FailedStarts.Count()], "stalled": s.Counts[stats.Freezes.Count()], "failed": s.Counts[stats.PlayerErrors.Count()],
	})
	s.troubledStreams()
	s.cohorts("browser", "kind of browser", s.Browsers)
	s.cohorts("scope", "scope group", s.Scopes)
}

func (s scrape) troubledStreams() {
	desc := prometheus.NewDesc("caddy_peeredge_troubled_streams", "Streams in trouble over the last five minutes, by their worst symptom.", []string{"symptom", "cause"}, nil)
	for _, symptom := range stats.Symptoms {
		for cause, byOrigin := range map[string]bool{"origin": true, "other": false} {
			streams := s.Troubled[stats.Diagnosis{Symptom: symptom, ByOrigin: byOrigin}]
			s.out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, float64(streams), string(symptom), cause)
		}
	}
}

func (s scrape) origin() {
	n := s.Counts
	seconds := func(name, help string, micros stats.Count) {
		s.out <- prometheus.MustNewConstMetric(describe(name, help, ""), prometheus.CounterValue, float64(n[micros])/1e6)
	}
	s.counter("origin_requests_total", "Requests for media that the origin answered or failed.", "", by{"": n[stats.OriginRequests]})
	s.counter("origin_errors_total", "Requests for media that the origin failed.", "reason", by{
		"failed": n[stats.OriginFailed], "missing": n[stats.OriginMissing], "unanswered": n[stats.OriginUnanswered], "cut": n[stats.OriginCut],
	})
	s.out <- prometheus.MustNewConstSummary(describe("origin_delay_seconds", "Waits for the origin to begin a reply.", ""),
		uint64(n[stats.OriginReplies]), float64(n[stats.OriginDelayMicros])/1e6, nil)
	s.counter("origin_segment_bytes_total", "Bytes of the segments whose fetch was timed.", "", by{"": n[stats.TimedBytes]})
	seconds("origin_segment_fetch_seconds_total", "Time that it took to fetch those segments.", stats.TimedFetchMicros)
	seconds("origin_segment_play_seconds_total", "Time that those segments play for.", stats.TimedPlayMicros)
}

// cohorts has the same metrics for each kind of browser, or for each scope group.
func (s scrape) cohorts(label, each string, all map[string]stats.Counts) {
	for name, n := range all {
		send := func(metric, help string, value float64) {
			desc := describe(label+"_"+metric, help+", by "+each+".", label)
			s.out <- prometheus.MustNewConstMetric(desc, prometheus.CounterValue, value, name)
		}
		measure := func(m stats.Measure) float64 { return float64(n[m.Count()]) }
		send("played_bytes_total", "Bytes of segments that were handed to players", float64(n.PlayedBytes()))
		send("sent_bytes_total", "Bytes that the edge, a CDN or a TURN server sent", float64(n.SentBytes()+n[stats.TURNBytes]))
		send("played_seconds_total", "Time that viewers spent playing", measure(stats.PlayedMs)/1000)
		send("stalled_seconds_total", "Time that viewers spent stalled", measure(stats.StalledMs)/1000)
		send("starts_total", "First frames", measure(stats.Starts))
		send("startup_seconds_total", "Time that viewers waited for them", measure(stats.StartupMs)/1000)
	}
}
