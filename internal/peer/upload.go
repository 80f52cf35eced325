package peer

import (
	"slices"
	"time"

	"github.com/peeredge/peeredge/internal/wire"
)

const (
	// unknownFor is how long a get waits for its segment to become known. The
	// tracker's word may reach a child before its parent.
	unknownFor = 300 * time.Millisecond
	// confirmWithin is how long a block that was sent and not confirmed takes up a slot.
	confirmWithin = 3 * time.Second
	drainWithin   = 5 * time.Second
	idle          = time.Hour
	// pieceBytes cuts a block into equal frames.
	pieceBytes = wire.BlockBytes/(wire.BlockBytes/wire.MaxPayloadBytes+1) + 1
)

// upload is one block that a partner has asked for.
type upload struct {
	transfer uint32
	key      segmentKey
	block    uint32
	// due is when it is given up, unless it is accepted and unsent.
	due time.Time
	// accepted says that its partner takes up a slot.
	accepted bool
	// sending is the block's length once its first piece has gone.
	sending    int
	sent, over bool
}

// asked needs p.mu, as do all here but serve, transmit and awaitRoom.
func (other *partner) asked(get wire.Frame, now time.Time) {
	if len(other.uploads) >= wire.MaxTransfers {
		other.peer.complain(other, wire.Flooded)
		return
	}
	other.uploads = append(other.uploads, &upload{
		transfer: get.Transfer, key: segmentKey{get.Swarm, get.Segment}, block: get.Block, due: now.Add(unknownFor),
	})
	other.wake.ring()
}

func (other *partner) settled(f wire.Frame) {
	if i := slices.IndexFunc(other.uploads, func(u *upload) bool { return u.transfer == f.Transfer }); i >= 0 {
		u := other.uploads[i]
		other.finish(u, f.Type == wire.FrameGot && u.sent)
	}
}

func (other *partner) finish(u *upload, arrived bool) {
	if u.over {
		return
	}
	u.over = true
	other.uploads = slices.DeleteFunc(other.uploads, func(v *upload) bool { return v == u })
	if p := other.peer; u.sending > 0 {
		p.uplink.ended(time.Now(), u.sending, arrived)
		p.tellUplink()
	}
}

func (other *partner) decline(u *upload, reason wire.Reason) {
	other.finish(u, false)
	other.send(wire.Frame{Type: wire.FrameDecline, Transfer: u.transfer, Reason: reason})
}

func (p *Peer) wakeUploads() {
	for _, other := range p.partners {
		if len(other.uploads) > 0 {
			other.wake.ring()
		}
	}
}

// busyFor reports whether all slots are taken by other partners than asker.
func (p *Peer) busyFor(asker *partner) bool {
	taken := 0
	for _, other := range p.partners {
		if slices.ContainsFunc(other.uploads, func(u *upload) bool { return u.accepted }) {
			if other == asker {
				return false
			}
			taken++
		}
	}
	return taken >= p.limits.Uploads
}

// serve sends a partner its blocks, one after another, so that the first is not held up by the rest.
func (other *partner) serve() {
	for other.life.Err() == nil {
		var u *upload
		var block []byte
		wait := idle
		other.whilePaired(func() { u, block, wait = other.next(time.Now()) })
		if u != nil {
			other.transmit(u, block)
		} else {
			other.wake.wait(other.life, wait)
		}
	}
}

// next declines what cannot be served, and returns the first block that can be
// sent. With none, it says how soon to look again.
func (other *partner) next(now time.Time) (first *upload, block []byte, wait time.Duration) {
	p := other.peer
	wait = idle
	for _, u := range slices.Clone(other.uploads) {
		var s *segment
		if _, paired := other.swarms[u.key.swarm]; paired {
			s = p.store.segments[u.key]
		}
		switch {
		case (u.sent || s == nil && !u.accepted) && now.Before(u.due):
			wait = min(wait, u.due.Sub(now))
		case u.sent:
			other.finish(u, false)
		case s == nil || int64(u.block) >= int64(len(s.blocks)):
			// One reason for every cause, so that a peer learns nothing of segments that it has no right to.
			other.decline(u, wire.Missing)
		case !u.accepted && p.busyFor(other):
			other.decline(u, wire.Busy)
		default:
			u.accepted = true
			if first == nil && s.blocks[u.block] != absent {
				first, block = u, s.block(int(u.block))
				if other.servedTooOften(s, now) {
					p.complain(other, wire.Flooded)
					return nil, nil, 0
				}
			}
		}
	}
	return first, block, wait
}

func (other *partner) servedTooOften(s *segment, now time.Time) bool {
	served, _ := other.served.Get(keyOf(s.Description))
	tooOften := served.add(len(s.blocks), now)
	other.served.Add(keyOf(s.Description), served)
	other.conduct.moved()
	return tooOften
}

func (other *partner) transmit(u *upload, block []byte) {
	p, frame := other.peer, make([]byte, 0, wire.MaxFrameBytes)
	for at := 0; at < len(block); at += pieceBytes {
		piece := block[at:min(at+pieceBytes, len(block))]
		if p.pace.WaitN(other.life, len(piece)) != nil || !other.awaitRoom() {
			return
		}
		frame = wire.AppendFrame(frame[:0], wire.Frame{Type: wire.FrameData, Transfer: u.transfer, Payload: piece})
		going := false
		other.whilePaired(func() {
			if _, paired := other.swarms[u.key.swarm]; !paired || u.over {
				return
			}
			now := time.Now()
			if at == 0 {
				p.uplink.began(now, other.rtt)
			}
			u.sending, u.sent, u.due = len(block), at+len(piece) == len(block), now.Add(confirmWithin)
			p.stats.Uploaded += int64(len(piece))
			other.link.Send(frame)
			going = true
		})
		if !going {
			return
		}
	}
}

// awaitRoom waits while the link is full, and closes one that does not drain.
func (other *partner) awaitRoom() bool {
	for until := time.Now().Add(drainWithin); other.link.Full(); {
		if !time.Now().Before(until) {
			other.Broken()
		}
		if !other.drained.wait(other.life, time.Until(until)) {
			return false
		}
	}
	return true
}
