package credit

import (
	"slices"
	"time"

	"github.com/peeredge/peeredge/internal/cause"
	"github.com/peeredge/peeredge/internal/stats"
)

const (
	// unknownRate, 1 Mbit/s, stands in for that of a stream of which the edge has seen no segment.
	unknownRate = 1_000_000 / 8
	// maxDownloads has room for every reason in two streams.
	maxDownloads = 20
)

// A download is bytes that came over HTTP, by the viewer's word, and that do not count yet.
type download struct {
	stream *stats.Stream
	count  stats.Count
	// subject is aboutReasons or aboutReplays.
	subject subject
	bytes   int64
}

// ClaimReason enters bytes for which the viewer went to the edge.
func (a *Account) ClaimReason(stream *stats.Stream, why cause.Cause, bytes int64) {
	a.enter(download{stream, stats.CountOf(why.Tally()), aboutReasons, bytes})
}

// ClaimReplayed enters bytes that a CDN in front of the edge sent the viewer.
func (a *Account) ClaimReplayed(stream *stats.Stream, bytes int64) {
	a.enter(download{stream, stats.CDNBytes, aboutReplays, bytes})
}

// rate is in bytes a second.
func (d download) rate() float64 {
	if top := d.stream.TopRate(); top > 0 {
		return float64(top)
	}
	return unknownRate
}

func (a *Account) enter(d download) {
	i := slices.IndexFunc(a.downloads, func(waiting download) bool { return waiting.stream == d.stream && waiting.count == d.count })
	if i >= 0 {
		a.downloads[i].bytes += d.bytes
	} else if len(a.downloads) < maxDownloads {
		a.downloads = append(a.downloads, d)
	}
	a.settleDownloads(time.Now())
}

func (a *Account) settleDownloads(now time.Time) {
	for i := range a.downloads {
		d := &a.downloads[i]
		rate := d.rate()
		d.bytes = min(d.bytes, int64(rate*maxBacklog.Seconds()))
		bytes, playTime := d.bytes, time.Duration(float64(d.bytes)/rate*float64(time.Second))
		if got := a.earn(d.subject, playTime, now); got < playTime {
			bytes = int64(rate * got.Seconds())
		}
		if d.bytes -= bytes; d.subject == aboutReplays {
			a.Cohorts.Add(d.count, bytes)
		}
		d.stream.Add(d.count, bytes)
	}
	a.downloads = slices.DeleteFunc(a.downloads, func(d download) bool { return d.bytes <= 0 })
}
