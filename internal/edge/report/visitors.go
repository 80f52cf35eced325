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
	// takeOverLength is for a page's player to take over from the media element, and for the script to connect.
	takeOverLength = 5 * time.Second
	// ownCopies of a segment may go to one viewer who reloads or seeks. More show a crowd that looks alike.
	ownCopies = 4
	// A viewer who has asked for no segment for pauseLength is taken to start anew.
	pauseLength = time.Minute
	// visitLength is for how long after its latest request a browser is remembered.
	visitLength = time.Hour
)

// visitors guess how far the script has got in each browser, from the requests that it makes
// anyway. Browsers that look alike are taken for one, so the tracker's word overrules a guess.
type visitors struct {
	// obstacles holds a browser's [cause.Cause], and loads when it last asked for the script.
	obstacles, loads recent
	// starts holds when a viewer started a stream, and counts its first few segments.
	starts recent
	// copies holds a segment's latest viewer, and counts its copies.
	copies recent
	// turns holds how often a viewer has lately switched between new segments and repeats.
	turns recent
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
	id, now := visitorID(r), time.Now()
	vs.loads.put(id, 0, now)
	switch vs.noted(id, now) {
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
func (vs *visitors) tally(h http.Header, id, stream uint64, now time.Time) cause.Tally {
	noted := vs.noted(id, now)
	vs.obstacles.put(id, uint32(noted), now)
	segments, elapsed := vs.noteSegment(h, id, stream, now)
	hasScript := noted == cause.IdleScript || noted == cause.Unknown
	takingOver := hasScript && elapsed < takeOverLength
	if segments < openingSegments || takingOver {
		return cause.Opening
	}
	return obstacleOf(h, noted).Tally()
}

// noteSegment returns how many segments the viewer has had since it started, up to
// openingSegments, and how long ago that was.
func (vs *visitors) noteSegment(h http.Header, id, stream uint64, now time.Time) (segments uint32, elapsed time.Duration) {
	const countBits = 2
	key, second := id^stream, uint32(now.Unix())
	if isFromElement(h) {
		key = ^key // a player that takes over from the element has a start of its own
	}
	value, pause, found := vs.starts.get(key, now)
	segments, started := value&(1<<countBits-1), value>>countBits
	elapsed = time.Duration((second-started)&(valueMask>>countBits)) * time.Second
	_, sinceLoad, loaded := vs.loads.get(id, now)
	reloaded := loaded && sinceLoad < elapsed
	if !found || pause >= pauseLength || reloaded {
		segments, started, elapsed = 0, second, 0
	}
	vs.starts.put(key, started<<countBits|min(segments+1, openingSegments), now)
	return segments, elapsed
}

// noteCopy reports whether some other viewer has lately had the segment too.
func (vs *visitors) noteCopy(segment, id uint64, now time.Time) bool {
	const countBits = 3
	viewer := uint32(id >> (64 - valueBits + countBits))
	value, age, found := vs.copies.get(segment, now)
	copies := value & (1<<countBits - 1)
	switch {
	case !found || age >= heldFor:
		copies = 0
	case value>>countBits != viewer:
		copies = ownCopies
	}
	vs.copies.put(segment, viewer<<countBits|min(copies+1, ownCopies), now)
	return copies == ownCopies
}

// noteTurn reports whether two players that look alike play side by side, as in two tabs. New
// segments and repeats then take turns, whereas one player that reloads or seeks has long runs of each.
func (vs *visitors) noteTurn(key uint64, repeat bool, now time.Time) bool {
	const sideBySide, most = 6, 12
	value, pause, found := vs.turns.get(key, now)
	score, wasRepeat := value>>1, value&1 == 1
	switch {
	case !found || pause >= pauseLength:
		score = 0
	case repeat != wasRepeat:
		score = min(score+2, most)
	case score > 0:
		score--
	}
	if value = score << 1; repeat {
		value |= 1
	}
	vs.turns.put(key, value, now)
	return score >= sideBySide
}

func isFromElement(h http.Header) bool {
	dest := httpcache.First(h, "Sec-Fetch-Dest")
	return dest == "video" || dest == "audio"
}

// obstacleOf adds what a request for a segment shows to what was noted of its browser.
func obstacleOf(h http.Header, noted cause.Cause) cause.Cause {
	scriptCannotRun := noted == cause.NoScript || noted == cause.BlockedScript || noted == cause.NoHTTPS
	switch {
	case httpcache.First(h, "Sec-Gpc") == "1":
		return cause.OptedOut
	case h["X-Playback-Session-Id"] != nil: // Apple's player is a process of its own
		return cause.Native
	case !strings.HasPrefix(httpcache.First(h, "User-Agent"), "Mozilla/"):
		return cause.App
	case scriptCannotRun:
		return noted
	case isFromElement(h):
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
