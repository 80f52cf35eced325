package stats

// The counts of the edge's requests to the origin, which are kept for each stream.
const (
	// OriginRequests are those that got an answer or failed.
	OriginRequests Count = firstOfOrigin + iota
	// OriginFailed were answered with 5xx or 429, and OriginMissing with 404 or 410
	// although a manifest lists them. OriginUnanswered got no reply, and OriginCut half of one.
	OriginFailed
	OriginMissing
	OriginUnanswered
	OriginCut
	// OriginDelayMicros sums the waits for the headers of OriginReplies.
	OriginReplies
	OriginDelayMicros
	// TimedSegments have TimedBytes, took TimedFetchMicros to fetch, and play for TimedPlayMicros.
	// Fetches that run side by side for a viewer share their time.
	TimedSegments
	TimedBytes
	TimedFetchMicros
	TimedPlayMicros
)

var originNames = [...]string{
	"origin.requests", "origin.failed", "origin.missing", "origin.unanswered", "origin.cut", "origin.replies", "origin.delayMicros",
	"timed.segments", "timed.bytes", "timed.fetchMicros", "timed.playMicros",
}

// Origin says how the origin has answered the edge.
type Origin struct {
	Requests int64 `json:"requests"`
	// Errors is the sum of the next four.
	Errors     int64 `json:"errors"`
	Failed     int64 `json:"failed"`
	Missing    int64 `json:"missing"`
	Unanswered int64 `json:"unanswered"`
	Cut        int64 `json:"cut"`
	// DelayMs is the mean wait for a reply's header.
	DelayMs float64 `json:"delayMs"`
	// Of TimedSegments, BitsPerSecond is how fast they came, from the request to the last
	// byte, and Bitrate how fast they play. Speed is the first divided by the second.
	TimedSegments int64   `json:"timedSegments"`
	BitsPerSecond float64 `json:"bitsPerSecond"`
	Bitrate       float64 `json:"bitrate"`
	Speed         float64 `json:"speed"`
}

func originOf(c Counts) Origin {
	const bitsPerSecond = 8e6 // of one byte a microsecond
	return Origin{
		Requests: c[OriginRequests], Errors: c[OriginFailed] + c[OriginMissing] + c[OriginUnanswered] + c[OriginCut],
		Failed: c[OriginFailed], Missing: c[OriginMissing], Unanswered: c[OriginUnanswered], Cut: c[OriginCut],
		DelayMs: ratio(c[OriginDelayMicros], c[OriginReplies]) / 1000, TimedSegments: c[TimedSegments],
		BitsPerSecond: bitsPerSecond * ratio(c[TimedBytes], c[TimedFetchMicros]),
		Bitrate:       bitsPerSecond * ratio(c[TimedBytes], c[TimedPlayMicros]),
		Speed:         ratio(c[TimedPlayMicros], c[TimedFetchMicros]),
	}
}
