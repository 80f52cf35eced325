package peer

import (
	"time"

	"github.com/peeredge/peeredge/internal/wire"
)

const (
	maxStrikes = 3
	// Frames that carry next to nothing are rationed. Those that a block causes are not counted.
	smallFrameBytes = 1024
	framesPerSecond = 100
	frameBurst      = 1000
	framesPerBlock  = 3
	// spareStray is what may arrive unasked, beside the rest of cancelled transfers.
	spareStray = 4 * wire.BlockBytes
	maxStray   = spareStray + 2*wire.MaxTransfers*wire.BlockBytes
	// Nobody needs one segment more often than this in servedFor.
	maxTimesServed = 4
	servedFor      = time.Minute
)

// conduct is the record of one partner's behaviour. Where a method returns true,
// that is cause for a complaint. The zero value is a clean record.
type conduct struct {
	strikes int
	// frames is how much of the burst has been used.
	frames   float64
	framesAt time.Time
	// stray is the bytes that came unasked, less those that were expected.
	stray int
}

func (c *conduct) failed() bool {
	c.strikes++
	return c.strikes >= maxStrikes
}

func (c *conduct) delivered() {
	c.strikes = 0
	c.moved()
}

// moved allows for the frames that go with a block, in either direction.
func (c *conduct) moved() { c.frames -= framesPerBlock }

func (c *conduct) cancelled() { c.stray = max(c.stray-wire.BlockBytes, spareStray-maxStray) }

func (c *conduct) strayed(bytes int) bool {
	c.stray += bytes
	return c.stray > spareStray
}

func (c *conduct) chattered(now time.Time) bool {
	c.frames = max(0, c.frames-now.Sub(c.framesAt).Seconds()*framesPerSecond) + 1
	c.framesAt = now
	return c.frames > frameBurst
}

// servings counts the blocks of one segment that a partner has had lately.
type servings struct {
	blocks int
	since  time.Time
}

func (s *servings) add(segmentBlocks int, now time.Time) bool {
	if now.Sub(s.since) >= servedFor {
		*s = servings{since: now}
	}
	s.blocks++
	return s.blocks > maxTimesServed*segmentBlocks
}
