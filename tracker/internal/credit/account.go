package credit

import (
	"net/netip"
	"time"

	"github.com/peeredge/peeredge/internal/stats"
)

// A viewer's word on the bytes that it got counts only as fast as it could have watched
// that much. So a liar weighs no more than a viewer who plays at double speed.
const (
	// PlaySpeed is the play time that a connection earns by the second.
	PlaySpeed = 2
	// HeadStart is for filling a buffer. It comes out of its address's addressHeadStart,
	// which refills in real time, so that reconnecting earns nothing.
	HeadStart        = 2 * time.Minute
	addressHeadStart = 10 * HeadStart
	// maxBacklog bounds the play time that waits to be earned, and maxClaims its streams.
	maxBacklog = 10 * time.Minute
	maxClaims  = 4
	// assumedDuration stands in for that of a segment without media.
	assumedDuration = time.Second
)

// A subject is what a viewer's word is about. Each earns play time of its own, since a
// viewer may speak of one segment under two.
type subject uint8

const (
	// aboutPeers covers the CDN of remote media too.
	aboutPeers subject = iota
	aboutReasons
	aboutReplays
	subjects
)

// An allowance is the play time that a connection has earned, and that its address has advanced it.
type allowance struct {
	earned   bucket
	advanced time.Duration
}

// Account is what one connection has added to the figures. It is not safe for concurrent use.
type Account struct {
	ledger  *Ledger
	address netip.Addr
	seed    bool
	// Cohorts are those that its bytes count under, besides their stream.
	Cohorts stats.Cohorts

	// direct and turned say that a partner has confirmed such a link to it.
	direct, turned bool
	// links counts its reports of links, open or not.
	links uint8
	ice   iceState
	// stun says that it was told of a server.
	stun bool

	// topRate is the bytes a second of the best segment that it has claimed.
	topRate    float64
	allowances [subjects]allowance
	claims     []claim
	downloads  []download
}

// Open returns the Account of a peer that connects now. stun says that it is told of a STUN server.
func (l *Ledger) Open(address netip.Addr, seed, stun bool) Account {
	a := Account{ledger: l, address: address, seed: seed, stun: stun}
	for s := range subjects {
		a.allowances[s].earned = bucket{spent: HeadStart, at: time.Now()}
	}
	return a
}

// Entry is what the figures need to know of a segment that a viewer looked up.
type Entry struct {
	// Sourced says that the viewer was given a holder or a relay.
	Sourced    bool
	durationMs uint16
}

// Answered records the answer to a lookup, which named so many sources.
func (e *Entry) Answered(duration time.Duration, sources int) {
	e.Sourced = e.Sourced || sources > 0
	e.durationMs = uint16(min(duration, time.Minute).Milliseconds())
}

// A claim is bytes from peers that do not count yet.
type claim struct {
	stream       *stats.Stream
	direct, turn int64
	playTime     time.Duration
}

// Claim enters bytes that peers gave the viewer of a segment of this size, or doubts them.
func (a *Account) Claim(e Entry, size int64, stream *stats.Stream, direct, turn int64) {
	c, bytes, duration := claim{stream: stream, direct: direct, turn: turn}, direct+turn, assumedDuration
	if e.durationMs > 0 {
		duration = time.Duration(e.durationMs) * time.Millisecond
	}
	// By the best rate, sound and subtitles beside the picture cost next to nothing.
	// A title's last few frames have a rate that says nothing of the rest.
	a.topRate = max(a.topRate, float64(size)/max(duration, time.Second).Seconds())
	rate := max(a.topRate, float64(size)/duration.Seconds())
	c.playTime = max(time.Duration(float64(bytes)/rate*float64(time.Second)), 1)
	backlog := c.playTime
	for _, waiting := range a.claims {
		backlog += waiting.playTime
	}
	switch n := len(a.claims); {
	case !e.Sourced || a.seed || backlog > maxBacklog:
		a.ledger.stats.Add(stats.DoubtedBytes, bytes)
	case n == maxClaims, n > 0 && a.claims[n-1].stream == c.stream:
		last := &a.claims[n-1]
		last.direct, last.turn, last.playTime = last.direct+c.direct, last.turn+c.turn, last.playTime+c.playTime
	default:
		a.claims = append(a.claims, c)
	}
	a.Settle(time.Now())
}

// Settle counts as much of the claims as the viewer has earned.
func (a *Account) Settle(now time.Time) {
	a.settleDownloads(now)
	for confirmed := a.direct || a.turned; confirmed && len(a.claims) > 0; {
		c := &a.claims[0]
		got := a.earn(aboutPeers, c.playTime, now)
		share := float64(got) / float64(c.playTime)
		direct, turn := int64(share*float64(c.direct)), int64(share*float64(c.turn))
		if a.direct {
			a.count(c.stream, stats.PeerBytes, direct)
			a.count(c.stream, stats.TURNBytes, turn)
		} else {
			a.count(c.stream, stats.TURNBytes, direct+turn)
		}
		if c.direct, c.turn, c.playTime = c.direct-direct, c.turn-turn, c.playTime-got; c.playTime > 0 {
			return
		}
		a.claims = a.claims[1:]
	}
}

func (a *Account) count(stream *stats.Stream, c stats.Count, bytes int64) {
	stream.Add(c, bytes)
	a.Cohorts.Add(c, bytes)
}

// earn returns as much of want as the viewer may have played.
func (a *Account) earn(s subject, want time.Duration, now time.Time) time.Duration {
	own := &a.allowances[s]
	got := own.earned.take(want, PlaySpeed, HeadStart, now)
	if more := min(want-got, HeadStart-own.advanced); more > 0 {
		more = a.ledger.advance(a.address, s, more, now)
		got, own.advanced = got+more, own.advanced+more
	}
	return got
}

// Update is due at each of the viewer's signs of life, and when it is gone.
func (a *Account) Update(gone bool) {
	a.Settle(time.Now())
	a.judgeICE(gone)
	if gone {
		for _, c := range a.claims {
			a.ledger.stats.Add(stats.DoubtedBytes, c.direct+c.turn)
		}
		a.claims, a.downloads = nil, nil
	}
}
