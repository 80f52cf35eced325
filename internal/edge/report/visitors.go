package report

import (
	"net"
	"net/http"
	"strings"
	"time"

	"github.com/peeredge/peeredge/internal/cause"
	"github.com/peeredge/peeredge/internal/edge/cachekey"
	"github.com/peeredge/peeredge/internal/httpcache"
)

const (
	// openingSegments are an init segment, sound and picture, which the script may be too late for.
	openingSegments = 3
	// A viewer who has asked for no segment for pauseLength is taken to start anew.
	pauseLength = time.Minute
	// visitLength is for how long after its latest request a browser is remembered.
	visitLength = time.Hour
)

// visitors guess how far the script has got in each browser, from the requests that it makes
// anyway. Browsers that look alike are taken for one, so the tracker's word overrules a guess.
type visitors struct {
	// obstacles holds a [cause.Cause], and segments counts a viewer's first few of a stream.
	obstacles, segments recent
}

func visitorID(r *http.Request) uint64 {
	address, _, _ := strings.Cut(httpcache.First(r.Header, "X-Forwarded-For"), ",")
	if address == "" {
		address, _, _ = net.SplitHostPort(r.RemoteAddr)
	}
	return cachekey.Hash(address, httpcache.First(r.Header, "User-Agent"))
}

// note records what would keep this browser from sharing, if it turns out not to.
func (vs *visitors) note(r *http.Request, obstacle cause.Cause) {
	vs.obstacles.put(visitorID(r), uint32(obstacle), time.Now())
}

// noteScript keeps an obstacle that the script meets only after it has loaded.
func (vs *visitors) noteScript(r *http.Request) {
	switch vs.noted(visitorID(r), time.Now()) {
	case cause.NoScript, cause.NoHTTPS, cause.Unknown:
		vs.note(r, cause.IdleScript)
	default:
	}
}

func (vs *visitors) noted(id uint64, now time.Time) cause.Cause {
	if obstacle, age, found := vs.obstacles.get(id, now); found && age < visitLength {
		return cause.Cause(obstacle)
	}
	return cause.NoScript
}

// tally returns what a request for a segment that could be shared is counted under.
func (vs *visitors) tally(r *http.Request, stream uint64, now time.Time) cause.Tally {
	id := visitorID(r)
	noted := vs.noted(id, now)
	vs.obstacles.put(id, uint32(noted), now)
	segments, age, _ := vs.segments.get(id^stream, now)
	if age >= pauseLength {
		segments = 0
	}
	if vs.segments.put(id^stream, min(segments+1, openingSegments), now); segments < openingSegments {
		return cause.Opening
	}
	return obstacleOf(r.Header, noted).Tally()
}

// obstacleOf adds what a request for a segment shows to what was noted of its browser.
func obstacleOf(h http.Header, noted cause.Cause) cause.Cause {
	scriptCannotRun := noted == cause.NoScript || noted == cause.BlockedScript || noted == cause.NoHTTPS
	switch dest := httpcache.First(h, "Sec-Fetch-Dest"); {
	case httpcache.First(h, "Sec-Gpc") == "1":
		return cause.OptedOut
	case h["X-Playback-Session-Id"] != nil: // Apple's player is a process of its own
		return cause.Native
	case !strings.HasPrefix(httpcache.First(h, "User-Agent"), "Mozilla/"):
		return cause.App
	case scriptCannotRun:
		return noted
	case dest == "video" || dest == "audio":
		return cause.Native
	case isScript(httpcache.First(h, "Referer")):
		return cause.Worker
	}
	return noted
}

// isScript reports whether a referrer is a worker's file, and not a page.
func isScript(referrer string) bool {
	path, _, _ := strings.Cut(referrer, "?")
	return strings.HasSuffix(path, ".js") || strings.HasSuffix(path, ".mjs")
}
