package peer

import (
	"cmp"
	"time"

	"github.com/peeredge/peeredge/internal/relay"
	"github.com/peeredge/peeredge/internal/wire"
)

const (
	// sampleBytes is the least that says more about the link than about the round trip.
	sampleBytes = 128 << 10
	// kept is the weight of earlier samples.
	kept = 0.6
)

// uplink measures how fast this peer can upload: the bytes that partners
// confirmed, over the time in which any were on their way.
type uplink struct {
	// bytesPerSecond is zero until it has been measured.
	bytesPerSecond int64

	sending        int
	markedAt       time.Time
	sample         sample
	bytes, seconds float64
}

type sample struct {
	bytes            int
	busy, roundTrips time.Duration
}

func (u *uplink) mark(now time.Time) {
	if u.sending > 0 {
		u.sample.busy += now.Sub(u.markedAt)
	}
	u.markedAt = now
}

func (u *uplink) began(now time.Time, rtt time.Duration) {
	u.mark(now)
	if u.sending++; u.sending == 1 {
		u.sample.roundTrips += rtt // after a pause, the first confirmation is late by this much
	}
}

// ended drops the sample if the block never arrived: its receiver may be what was slow.
func (u *uplink) ended(now time.Time, bytes int, arrived bool) {
	u.mark(now)
	u.sending--
	if arrived {
		if u.sample.bytes += bytes; u.sample.bytes < sampleBytes {
			return
		}
		took := max(time.Millisecond, u.sample.busy/2, u.sample.busy-u.sample.roundTrips)
		u.bytes, u.seconds = u.bytes*kept+float64(u.sample.bytes), u.seconds*kept+took.Seconds()
		u.bytesPerSecond = int64(u.bytes / u.seconds)
	}
	u.sample = sample{}
}

// lesser returns the lower of two rates, where 0 is no bound.
func lesser(a, b int64) int64 { return min(cmp.Or(a, b), cmp.Or(b, a)) }

// uploadBound needs p.mu, as does tellUplink.
func (p *Peer) uploadBound() int64 {
	return lesser(p.config.UploadBytesPerSecond, p.limits.UploadBytesPerSecond)
}

// tellUplink sends a status when the figure has moved by a quarter.
func (p *Peer) tellUplink() {
	s, figure := p.session, cmp.Or(p.config.Uplink, p.uplink.bytesPerSecond)
	if bound := p.uploadBound(); figure == 0 && bound < relay.AssumedUplink {
		figure = bound // the tracker would count on more
	}
	if s == nil || figure == 0 {
		return
	}
	if figure = lesser(figure, p.uploadBound()); 4*max(figure-s.toldUplink, s.toldUplink-figure) > s.toldUplink {
		s.toldUplink = figure
		p.tell(&wire.Status{Uplink: figure})
	}
}
