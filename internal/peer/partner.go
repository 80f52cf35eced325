package peer

import (
	"context"
	"encoding/json"
	"slices"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"go.uber.org/zap"

	"github.com/peeredge/peeredge/internal/wire"
)

const (
	// opening is how long a download waits for a new link, and openWithin when the link is given up.
	opening    = 2 * time.Second
	openWithin = 10 * time.Second
	maxHeld    = 1024
	pingNonce  = 1
)

// partner is a peer that the tracker has paired with this one. It is the
// LinkEvents of its link. All else in this file needs p.mu.
type partner struct {
	peer *Peer
	id   string
	link Link
	life context.Context
	end  context.CancelFunc
	// swarms says for each pairing whether it covers single segments only.
	swarms map[string]bool
	// orphanedUntil is set once the connection that paired the two has closed.
	orphanedUntil time.Time

	pairedAt, pingedAt time.Time
	open, turn         bool
	rtt                time.Duration
	conduct            conduct

	held               *simplelru.LRU[segmentKey, struct{}]
	pulls              map[uint32]*pull
	lastTransfer       uint32
	busyUntil, heardAt time.Time
	heardBytes         int

	uploads []*upload
	// served counts the blocks that it has had of each segment.
	served        *simplelru.LRU[segmentKey, servings]
	wake, drained alarm
}

func (p *Peer) paired(s *session, m *wire.Paired) {
	other := p.partners[m.Peer]
	if other == nil {
		if p.banned.Contains(m.Peer) || len(p.partners) >= p.limits.Links || p.life.Err() != nil {
			p.tell(&wire.Unpair{Peer: m.Peer})
			return
		}
		other = &partner{
			peer: p, id: m.Peer, swarms: map[string]bool{}, pairedAt: time.Now(), pulls: map[uint32]*pull{},
			held: recent[segmentKey, struct{}](maxHeld), served: recent[segmentKey, servings](maxHeld), wake: newAlarm(), drained: newAlarm(),
		}
		other.life, other.end = context.WithCancel(p.life)
		other.link = p.config.Linker(slices.Concat(s.stun, s.turn), m.Offer, other)
		p.partners[m.Peer] = other
		p.spawn(other.serve)
	}
	other.swarms[m.Swarm] = m.Single
	other.wake.ring()
	p.greet(other, m.Swarm)
}

func (p *Peer) unpaired(m *wire.Unpaired) {
	other := p.partners[m.Peer]
	if other == nil {
		return
	}
	delete(other.swarms, m.Swarm)
	for _, pull := range other.pulls {
		if pull.segment.Swarm == m.Swarm {
			pull.cancel()
		}
	}
	other.wake.ring()
	if len(other.swarms) == 0 {
		p.remove(other)
	}
}

func (p *Peer) hasPartners(swarm string) bool {
	for _, other := range p.partners {
		if _, paired := other.swarms[swarm]; paired {
			return true
		}
	}
	return false
}

// review ends a link that never opened, or has outlived its pairing.
func (p *Peer) review(other *partner, now time.Time) {
	switch {
	case !other.open && now.Sub(other.pairedAt) >= openWithin:
		p.unpair(other, wire.Unreachable)
	case !other.orphanedUntil.IsZero() && now.After(other.orphanedUntil):
		p.remove(other)
	}
}

func (p *Peer) complain(other *partner, reason wire.Reason) {
	p.config.Logger.Info("dropped a peer", zap.String("reason", string(reason)))
	p.banned.Add(other.id, struct{}{})
	p.unpair(other, reason)
}

func (p *Peer) unpair(other *partner, reason wire.Reason) {
	if p.partners[other.id] != other {
		return
	}
	if reason != "" {
		p.note(reason)
	}
	p.tell(&wire.Unpair{Peer: other.id, Reason: reason})
	p.remove(other)
}

func (p *Peer) remove(other *partner) {
	delete(p.partners, other.id)
	other.open = false
	other.end()
	other.link.Close()
	for _, pull := range other.pulls {
		pull.end()
	}
	for len(other.uploads) > 0 {
		other.finish(other.uploads[0], false)
	}
}

// blocked reports whether the link is so late in opening that nothing should wait for it.
func (other *partner) blocked(now time.Time) bool {
	return !other.open && now.Sub(other.pairedAt) >= opening
}

// mayHear is false in a swarm of single segments, where an id is the proof of entitlement.
func (other *partner) mayHear(swarm string) bool {
	single, paired := other.swarms[swarm]
	return other.open && paired && !single
}

func (other *partner) send(f wire.Frame) {
	if other.open {
		other.link.Send(wire.AppendFrame(nil, f))
	}
}

// whilePaired runs f under p.mu, unless the partner has been removed.
func (other *partner) whilePaired(f func()) {
	other.peer.mu.Lock()
	defer other.peer.mu.Unlock()
	if other.life.Err() == nil {
		f()
	}
}

func (other *partner) Signalled(data json.RawMessage) {
	other.whilePaired(func() { other.peer.tell(&wire.Signal{To: other.id, Data: data}) })
}

func (other *partner) Opened(turn bool) {
	other.whilePaired(func() {
		other.open, other.turn, other.pingedAt = true, turn, time.Now()
		other.send(wire.Frame{Type: wire.FramePing, Nonce: pingNonce})
		for swarm := range other.swarms {
			other.peer.greet(other, swarm)
		}
	})
}

func (other *partner) Drained() { other.drained.ring() }

func (other *partner) Broken() {
	other.whilePaired(func() {
		if other.open {
			other.peer.unpair(other, "")
		} else {
			other.peer.unpair(other, wire.Unreachable)
		}
	})
}

func (other *partner) Received(message []byte) {
	f, _ := wire.DecodeFrame(message) // one to skip has no type
	other.whilePaired(func() {
		now := time.Now()
		if len(f.Payload) < smallFrameBytes && other.conduct.chattered(now) {
			other.peer.complain(other, wire.Flooded)
			return
		}
		switch f.Type {
		case wire.FrameData:
			other.take(f.Transfer, f.Payload, now)
		case wire.FrameDecline:
			other.declined(f.Transfer, f.Reason, now)
		case wire.FrameHave, wire.FrameLost:
			other.announced(f)
		case wire.FrameGet:
			other.asked(f, now)
		case wire.FrameGot, wire.FrameCancel:
			other.settled(f)
		case wire.FramePing:
			other.send(wire.Frame{Type: wire.FramePong, Nonce: f.Nonce})
		case wire.FramePong:
			if f.Nonce == pingNonce && !other.pingedAt.IsZero() {
				other.rtt, other.pingedAt = now.Sub(other.pingedAt), time.Time{}
				other.peer.tell(&wire.Linked{Peer: other.id, RTTMs: other.rtt.Milliseconds(), TURN: other.turn})
			}
		}
	})
}

func (other *partner) announced(f wire.Frame) {
	if !other.mayHear(f.Swarm) {
		return
	}
	for _, id := range f.Segments {
		key := segmentKey{f.Swarm, id}
		if f.Type == wire.FrameLost {
			other.held.Remove(key)
			continue
		}
		other.held.Add(key, struct{}{})
		if s := other.peer.store.segments[key]; s != nil && s.download != nil {
			s.download.wake.ring()
		}
	}
}
