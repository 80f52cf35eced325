package peer

import (
	"slices"
	"time"

	"github.com/peeredge/peeredge/internal/wire"
)

const (
	busyFor = 150 * time.Millisecond
	// silenceBytes is how much a peer must send to count as having been heard.
	silenceBytes = 8 << 10
)

// pull is one block that has been asked of a partner. All in this file needs p.mu.
type pull struct {
	partner  *partner
	transfer uint32
	segment  *segment
	download *download
	block    int
	// held says that the partner had said that it held the whole segment.
	held    bool
	askedAt time.Time
	data    []byte
}

func (other *partner) holds(s *segment, d *download) bool {
	return other.held.Contains(keyOf(s.Description)) || slices.Contains(d.holders, other.id)
}

func (other *partner) ask(s *segment, block int, held bool, now time.Time) {
	other.lastTransfer++
	pull := &pull{partner: other, transfer: other.lastTransfer, segment: s, download: s.download, block: block, held: held, askedAt: now}
	other.pulls[pull.transfer], s.download.pulls[block] = pull, pull
	other.send(wire.Frame{Type: wire.FrameGet, Transfer: pull.transfer, Swarm: s.Swarm, Segment: s.Segment, Block: uint32(block)})
}

func (pull *pull) end() {
	delete(pull.partner.pulls, pull.transfer)
	delete(pull.download.pulls, pull.block)
	pull.download.wake.ring()
}

func (pull *pull) cancel() {
	pull.end()
	pull.partner.conduct.cancelled()
	pull.partner.send(wire.Frame{Type: wire.FrameCancel, Transfer: pull.transfer})
}

// cancelAll stops every transfer of a download from this partner.
func (other *partner) cancelAll(d *download) {
	for _, pull := range other.pulls {
		if pull.download == d {
			pull.cancel()
		}
	}
}

// letDown takes one failed block for all of its segment.
func (other *partner) letDown(pull *pull, complaint wire.Reason) {
	other.cancelAll(pull.download)
	pull.download.setbacks[other] = maxSetbacks
	if pull.held && other.conduct.failed() {
		other.peer.complain(other, complaint)
	}
}

func (other *partner) declined(transfer uint32, reason wire.Reason, now time.Time) {
	pull := other.pulls[transfer]
	if pull == nil {
		return
	}
	pull.end()
	if reason == wire.Busy {
		other.cancelAll(pull.download)
		other.busyUntil = now.Add(busyFor)
		pull.download.setbacks[other]++
		return
	}
	other.held.Remove(keyOf(pull.segment.Description))
	other.letDown(pull, wire.Lied)
}

func (other *partner) take(transfer uint32, payload []byte, now time.Time) {
	p, pull := other.peer, other.pulls[transfer]
	from := fromPeer
	if other.turn {
		from = fromTURN
		p.stats.ViaTURN += int64(len(payload))
	}
	if pull == nil {
		if other.conduct.strayed(len(payload)) {
			p.complain(other, wire.Flooded)
		}
		return
	}
	size := len(pull.segment.block(pull.block))
	pull.data = append(slices.Grow(pull.data, size-len(pull.data)), payload...)
	if other.heardBytes += len(payload); other.heardBytes >= silenceBytes || len(pull.data) == size {
		other.heardAt, other.heardBytes = now, 0
	}
	if len(pull.data) < size {
		return
	}
	pull.end()
	if !pull.segment.put(pull.block, pull.data, from) { // as it is too if the transfer ran past its end
		p.complain(other, wire.WrongBytes)
		return
	}
	other.conduct.delivered()
	other.send(wire.Frame{Type: wire.FrameGot, Transfer: transfer})
	p.wakeUploads()
}
