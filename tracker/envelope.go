package tracker

import (
	"encoding/json"
	"slices"

	"go.uber.org/zap"

	"github.com/peeredge/peeredge/internal/wire"
)

// envelope is what one side of a pairing tells the other side's edge. Edges of
// different releases exchange it through Redis, so it only ever gains types and
// fields.
type envelope struct {
	Type   string          `json:"type"`
	Site   string          `json:"site"`
	Swarm  string          `json:"swarm,omitempty"`
	From   string          `json:"from"`
	To     string          `json:"to"`
	Reason wire.Reason     `json:"reason,omitempty"`
	Data   json.RawMessage `json:"data,omitempty"`
	// Witness is set on a shun that counts as a complaint.
	Witness *witness `json:"witness,omitempty"`

	// Each of these is set on its type, which is addressed to an edge and not a peer.
	Question *question `json:"question,omitempty"`
	Answer   *answer   `json:"answer,omitempty"`
	Graft    *graft    `json:"graft,omitempty"`
}

const (
	envelopePair   = "pair"
	envelopeUnpair = "unpair"
	envelopeSignal = "signal"
	// envelopeShun keeps two peers apart for good.
	envelopeShun = "shun"

	envelopeAsk    = "ask"
	envelopeAnswer = "answer"
	envelopeGraft  = "graft"
)

func (t *Tracker) signal(p *peer, req *wire.Signal) {
	t.mu.Lock()
	defer t.mu.Unlock()
	var refusal wire.Reason
	switch other := t.peers[req.To]; {
	case p.links[req.To] == nil:
		refusal = wire.NotPaired
	case len(req.Data) > wire.MaxSignalBytes:
		refusal = wire.TooLarge
	case other != nil && other.socket.busy():
		refusal = wire.Busy
	default:
		t.post(envelope{Type: envelopeSignal, Site: p.site, From: p.id, To: req.To, Data: req.Data})
		return
	}
	p.socket.send(&wire.Refused{Request: req.Type(), Reason: refusal})
}

// post gets e to its peer's edge, which may be this one. It needs t.mu.
func (t *Tracker) post(e envelope) {
	if edgeOf(e.To) == t.id {
		t.deliver(e)
	} else {
		t.index.send(e)
	}
}

// receive takes an envelope from another edge.
func (t *Tracker) receive(e envelope) {
	defer t.contain("message from another edge dropped")
	switch {
	case e.Type == envelopeAsk && e.Question != nil:
		t.advise(e)
	case e.Type == envelopeAnswer && e.Answer != nil:
		t.fleet.questions.hear(e.From, *e.Answer)
	default:
		t.mu.Lock()
		defer t.mu.Unlock()
		t.deliver(e)
	}
}

// contain, deferred, keeps a panic from ending the process, and everyone's playback with it.
func (t *Tracker) contain(effect string) {
	if cause := recover(); cause != nil {
		t.logger.Error(effect+" by a bug; please report it", zap.Any("panic", cause), zap.Stack("stack"))
	}
}

func (t *Tracker) deliver(e envelope) {
	p, m := t.member(e.To, swarmID{e.Site, e.Swarm})
	switch e.Type {
	case envelopePair:
		if !t.accept(m, e.From) {
			t.index.send(envelope{Type: envelopeUnpair, Site: e.Site, Swarm: e.Swarm, From: e.To, To: e.From, Reason: wire.Dropped})
		}
	case envelopeUnpair:
		if m != nil && m.pairedWith(e.From) {
			p.removePartner(m, e.From, e.Reason)
		}
	case envelopeShun:
		if p != nil {
			p.shun(e.From)
			t.hear(p, e)
		}
	case envelopeGraft:
		if e.Graft != nil {
			t.takeGraft(e)
		}
	case envelopeSignal:
		if p != nil && p.links[e.From] != nil && !p.socket.busy() {
			p.socket.send(&wire.Signal{From: e.From, Data: e.Data})
		}
	}
}

// accept completes a pairing that another edge began.
func (t *Tracker) accept(m *membership, from string) bool {
	if m == nil {
		return false
	}
	if m.pairedWith(from) {
		return true // both edges began it at once
	}
	payer, ok := t.mayPair(m, from)
	if ok {
		t.addPartner(m, from, payer)
	}
	return ok
}

// checkDistantPartners ends p's pairings with peers that have left the index
// without a word: their edge died, or its envelope was lost. It takes two
// failed checks in a row, so that one slow reply from Redis breaks no link.
func (t *Tracker) checkDistantPartners(p *peer) {
	for m, distant := range t.distantPartners(p) {
		present := t.index.find(m.swarm.members(), distant, 0)
		t.mu.Lock()
		for _, id := range distant {
			switch {
			case !m.pairedWith(id):
			case slices.Contains(present, id):
				m.partners[id] = 0
			case m.partners[id] == 0:
				m.partners[id]++
			default:
				t.unpair(p, m, id, wire.Gone)
			}
		}
		t.mu.Unlock()
	}
}

func (t *Tracker) distantPartners(p *peer) map[*membership][]string {
	t.mu.Lock()
	defer t.mu.Unlock()
	distant := make(map[*membership][]string)
	for _, m := range p.memberships {
		for id := range m.partners {
			if edgeOf(id) != t.id {
				distant[m] = append(distant[m], id)
			}
		}
	}
	return distant
}
