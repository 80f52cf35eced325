package tracker

import (
	"time"

	"github.com/peeredge/peeredge/internal/wire"
	"github.com/peeredge/peeredge/tracker/internal/ticket"
)

// namedNext is how many of the following segments a Found names.
const namedNext = 2

// lookups answers a viewer who asks what a segment is, and where to get it.
type lookups struct {
	*registry
	appraiser   *appraiser
	describer   *describer
	distributor *distributor
	pairer      *pairer
	planner     *planner
}

// query is a lookup on its way to an answer.
type query struct {
	*wire.Lookup
	membership *membership
	ticket     *ticket.Ticket
	segment    *described
	following  []*described
	// remoteHolders and remoteRelays are on other edges.
	remoteHolders, remoteRelays []string
}

func (lk *lookups) lookup(p *peer, req *wire.Lookup) {
	req.Want = req.Want || req.Urgent
	if reason := lk.answer(p, req); reason != "" {
		p.socket.Send(&wire.Miss{ID: req.ID, Reason: reason})
	}
}

// answer sends its reply, or says why it cannot.
func (lk *lookups) answer(p *peer, req *wire.Lookup) wire.Reason {
	q, reason := lk.describer.describe(p, req)
	if reason == wire.Alone {
		p.socket.Send(&wire.Miss{ID: req.ID, Reason: reason, Swarm: q.membership.swarm.Name})
		return ""
	}
	if reason != "" {
		return reason
	}
	if q.segment.messageBytes() > lk.limits.MessageBytes {
		return wire.TooLarge
	}
	if req.Want {
		lk.pairer.topUp(q.membership)
	}
	lk.lookAhead(q)
	lk.distributor.lookElsewhere(q)
	lk.planner.awaitTree(q)
	holders, ok := lk.reply(q)
	if !ok {
		return wire.NoTicket
	}
	if q.segment.Held != nil {
		q.segment.Held(holders)
	}
	if req.Want && q.segment.Wanted != nil {
		q.segment.Wanted()
	}
	return ""
}

// lookAhead describes the following segments. Their digests stay within two
// messages' worth, so that large segments cannot overflow the send queue.
func (lk *lookups) lookAhead(q *query) {
	if q.membership.single {
		return
	}
	budget := 2 * lk.limits.MessageBytes
	for last := q.segment; len(q.following) < min(q.Ahead, wire.MaxAhead) && last.Next != nil; {
		s, ok := last.Next()
		if !ok || !s.checkable() {
			return
		}
		last = describeIn(q.membership.swarm.Name, s)
		if budget -= last.messageBytes(); budget < 0 || last.messageBytes() > lk.limits.MessageBytes {
			return
		}
		q.following = append(q.following, last)
	}
}

// reply picks the sources and makes the viewer a relay in one step, so that of
// simultaneous wants only one finds nobody. It returns the number of holders.
func (lk *lookups) reply(q *query) (holders int, ok bool) {
	lk.mu.Lock()
	defer lk.mu.Unlock()
	m, now := q.membership, time.Now()
	if !m.live(now) {
		return 0, false
	}
	m.guessable = q.Guessable
	m.stream.NoteSegment(q.segment.Size, q.segment.Duration, q.segment.Live)
	found := &wire.Found{ID: q.ID, Description: q.segment.text, Next: lk.sendUpcoming(q), Single: m.single}

	r := lk.appraiser.record(m, q.segment)
	d := lk.distributor.remember(m, r)
	if d.unreported > 0 {
		d.asked = &asked{q.ticket, q.URL, q.Offset}
	}
	if q.Want && !d.wanted {
		d.wanted = true
		lk.appraiser.noteWant(m, r, now)
	}
	if q.Want && q.segment.hasTree() {
		m.wanted, m.wantedAt = q.segment.Index, now
	}
	found.Holders, found.Relays = lk.pickSources(q, d, now)
	lk.use(m.peer, found.Holders, now)
	lk.use(m.peer, found.Relays, now)
	if q.Want {
		lk.noteWanted(q, d, found, now)
		lk.distributor.want(q, d, found, now)
	}
	d.Answered(q.segment.Duration, len(found.Holders)+len(found.Relays))
	m.peer.socket.Send(found)
	return len(found.Holders), true
}

// sendUpcoming returns the ids for Found.Next. It needs registry.mu.
func (lk *lookups) sendUpcoming(q *query) (next []string) {
	m := q.membership
	for _, s := range q.following {
		if m.peer.description(m, s.text.Segment) == nil {
			if m.peer.socket.Busy() {
				break
			}
			lk.distributor.remember(m, lk.appraiser.record(m, s))
			m.peer.socket.Send(&wire.Upcoming{Description: s.text})
		}
		if len(next) < namedNext {
			next = append(next, s.text.Segment)
		}
	}
	return next
}
