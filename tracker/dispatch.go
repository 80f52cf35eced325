package tracker

import (
	"github.com/peeredge/peeredge/internal/wire"
	"github.com/peeredge/peeredge/tracker/internal/cluster"
)

// handle takes a message from a viewer.
func (t *Tracker) handle(p *peer, m wire.Message) {
	switch m := m.(type) {
	case *wire.Join:
		t.members.join(p, m)
		t.accountant.noteJoined(p, m)
	case *wire.Leave:
		t.members.leave(p, m)
	case *wire.Lookup:
		t.lookups.lookup(p, m)
	case *wire.Publish:
		t.members.publish(p, m)
	case *wire.Unpublish:
		t.members.unpublish(p, m)
	case *wire.Served:
		t.accountant.served(p, m)
	case *wire.Fetched:
		t.accountant.fetched(p, m)
	case *wire.Received:
		t.received(p, m)
	case *wire.Signal:
		t.accountant.noteSignal(p, m)
		t.pairer.signal(p, m)
	case *wire.Unpair:
		t.accountant.noteUnpair(p, m)
		t.moderator.drop(p, m)
	case *wire.Linked:
		t.accountant.noteLinked(p, m)
		t.pairer.linked(p, m)
	case *wire.Status:
		t.members.status(p, m)
	case *wire.Appraise:
		t.appraiser.appraise(p, m)
	}
}

// receive takes a message from another edge.
func (t *Tracker) receive(e cluster.Message) {
	if e.Type == cluster.TypeDigestRequest && e.Request != nil {
		t.describer.replyWithDigests(e)
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	switch e.Type {
	case cluster.TypePair:
		t.pairer.receivePair(e)
	case cluster.TypeUnpair:
		t.pairer.receiveUnpair(e)
	case cluster.TypeSignal:
		t.pairer.receiveSignal(e)
	case cluster.TypeBlock:
		t.moderator.receiveBlock(e)
	case cluster.TypeSubtreeOffer:
		if e.Subtree != nil {
			t.planner.acceptSubtree(e)
		}
	}
}
