package rehearsal

import (
	"fmt"
	"math"
	"sync/atomic"
	"time"
)

// Percentiles are in milliseconds, and at most 2% too high.
type Percentiles struct {
	P50 float64 `json:"p50"`
	P90 float64 `json:"p90"`
	P99 float64 `json:"p99"`
	Max float64 `json:"max"`
}

func (p Percentiles) String() string {
	return fmt.Sprintf("median %.1f ms, 90%% %.1f ms, 99%% %.1f ms, longest %.1f ms", p.P50, p.P90, p.P99, p.Max)
}

// Bucket i ends at growth^i microseconds, so the last ends after 18 hours.
const growth, buckets = 1.02, 1260

// histogram counts durations in a fixed space. It is safe for concurrent use.
type histogram struct{ counts [buckets]atomic.Int64 }

func (h *histogram) add(d time.Duration) {
	microseconds := max(float64(d)/float64(time.Microsecond), 1)
	h.counts[min(int(math.Ceil(math.Log(microseconds)/math.Log(growth))), buckets-1)].Add(1)
}

func (h *histogram) summary() (total int64, p Percentiles) {
	var counts [buckets]int64
	for i := range counts {
		counts[i] = h.counts[i].Load()
		total += counts[i]
	}
	at := func(percent int64) float64 {
		var seen int64
		for i, n := range counts {
			if seen += n; n > 0 && 100*seen >= percent*total {
				return math.Ceil(math.Pow(growth, float64(i))) / 1000
			}
		}
		return 0
	}
	return total, Percentiles{P50: at(50), P90: at(90), P99: at(99), Max: at(100)}
}
