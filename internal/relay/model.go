package relay

import (
	"math"

	"github.com/peeredge/peeredge/internal/wire"
)

// Times in this package's arithmetic are seconds.
const (
	// usableShare of an uplink may be filled at the stream's bitrate. The rest
	// is for the household, and for catching up.
	usableShare = 0.7
	// deadlineShare of its duration is what a segment may take to arrive.
	deadlineShare = 0.9
	// longestSeconds is how long the tracker counts on a relay. A longer segment
	// gets no more time than one of this duration.
	longestSeconds = 6
	// edgeSeconds is what a first fetcher is taken to need.
	edgeSeconds = 0.05

	// fullDuty is the number of children that counts as a duty of 1.
	fullDuty = 5
	// dutyMemory is the weight of the past in a member's duty.
	dutyMemory = 0.75
)

// arrival is when a member has its first block, and its last.
type arrival struct{ first, last float64 }

var fromEdge = arrival{edgeSeconds, edgeSeconds}

// load is a segment as the arithmetic sees it.
type load struct {
	size, block float64
	// rate is the stream's bytes a second.
	rate     float64
	deadline float64
}

func newLoad(s Segment) load {
	size, seconds := float64(max(s.Size, 1)), max(s.Duration.Seconds(), 0.001)
	return load{size: size, block: min(size, wire.BlockBytes), rate: size / seconds, deadline: deadlineShare * min(seconds, longestSeconds)}
}

// hop returns a child's arrival from its parent's, when the child gets share
// bytes a second. Each block is passed on once it is whole, so a hop adds one
// block's time, unless this link is the slowest so far.
func (l load) hop(parent arrival, share, rtt float64) arrival {
	delay := rtt + l.block/share
	first := parent.first + delay
	return arrival{first, max(parent.last+delay, first+(l.size-l.block)/share)}
}

// capacity returns the bytes a second that m has for this swarm, and how many
// children they carry.
func (l load) capacity(m *Member) (uplink float64, children int) {
	uplink = float64(m.Uplink)
	if m.Uplink <= 0 {
		// Only a child gets an uplink measured, so whatever the bitrate there is
		// room for one.
		uplink = max(AssumedUplink, 1.01*l.size/l.deadline*deadlineShare/usableShare)
	}
	committed := float64(max(m.Committed, 0))
	fit := (usableShare*uplink - committed) / l.rate
	return uplink - committed, int(max(0, min(fit, float64(m.Uploads))))
}

// merit orders members for the top of a tree. Duty decides among comparable
// members, and never outweighs twice the children.
func (l load) merit(uplink float64, children int, duty float64) float64 {
	if children == 0 {
		return 0
	}
	return math.Log2(float64(1+children)) + 0.1*math.Log2(min(uplink/l.rate, 64)) - 0.7*duty
}

func nextDuty(duty float64, children int) float64 {
	return dutyMemory*duty + (1-dutyMemory)*min(1, float64(children)/fullDuty)
}
