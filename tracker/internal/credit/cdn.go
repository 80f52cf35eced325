package credit

import (
	"time"

	"github.com/peeredge/peeredge/internal/stats"
)

// cdnRate, 25 Mbit/s, is what bytes of remote media are taken to play at. The edge has not
// seen a lone viewer's segments, so it knows no better rate.
const cdnRate = 25_000_000 / 8

// CountCDN counts what the viewer says that the CDN of remote media sent it, as far as it could have played that much.
func (a *Account) CountCDN(stream *stats.Stream, segmentBytes, manifestBytes int64) {
	const most = cdnRate * int64(HeadStart/time.Second)
	segmentBytes, manifestBytes = min(segmentBytes, most), min(manifestBytes, most)
	playTime := max(time.Duration(segmentBytes+manifestBytes)*time.Second/cdnRate, 1)
	share := float64(a.earn(aboutPeers, playTime, time.Now())) / float64(playTime)
	a.count(stream, stats.CDNBytes, int64(share*float64(segmentBytes)))
	a.count(stream, stats.OverheadBytes, int64(share*float64(manifestBytes)))
}
